"""The solvers against their peers, on the same problems and one core."""

import numpy as np
from tabulate import tabulate

from benchmarks import peers
from tests.problems import large_problem, paper_problem

AGREEMENT = 1e-5  # relative; rq.fit.lasso is an interior-point method that stops near 1e-6


def table_problems(n, p, s, count):
    return [paper_problem(n, p, s, snr=(8, 2)[seed % 2], seed=seed) for seed in range(count)]


def race(title, problems, ours, rivals, rounds):
    """Rows of mean times. Ours and the peer alternate, and each problem's best round counts."""
    ours(problems[:1])  # load the kernels
    for name, rival in rivals.items():
        our_runs, their_runs = [], []
        for _ in range(rounds):
            our_runs.append(ours(problems))
            their_runs.append(rival(problems))
        if None in their_runs:
            yield title, name, "", f"over {peers.R_TIME_LIMIT} s", "", ""
            continue
        our_seconds, our_objectives = np.min(our_runs, axis=0).T
        their_seconds, their_objectives = np.min(their_runs, axis=0).T
        difference = np.max(np.abs(their_objectives / our_objectives - 1))
        assert difference < AGREEMENT, f"{name} disagrees by {difference:.1e}"
        times = [f"{1e3 * seconds.mean():,.2f}" for seconds in (our_seconds, their_seconds)]
        ratio = their_seconds.mean() / our_seconds.mean()
        yield title, name, *times, f"{ratio:,.0f}×", f"{difference:.0e}"


def main():
    nl_peers, milp = peers.nl_peers(), {"scipy.optimize.milp": peers.highs_milp}
    rows = [
        *race("NL 70×250", table_problems(70, 250, 10, 20), peers.our_nl, nl_peers, rounds=5),
        *race("NL 700×2500", [large_problem(700, 2500, 30)], peers.our_nl, nl_peers, rounds=1),
        *race("CL 40×50", table_problems(40, 50, 5, 20), peers.our_cl, milp, rounds=2),
        *race("CL 70×250", table_problems(70, 250, 10, 8), peers.our_cl, milp, rounds=1),
    ]
    headers = ["Work", "Peer", "Ours, ms", "Peer, ms", "Ratio", "Objectives differ"]
    print(tabulate(rows, headers, "github", disable_numparse=True))


if __name__ == "__main__":
    main()
