"""The solvers against their peers, on one core.

python -m benchmarks.speed [wide] [tall] [global]
"""

import sys

import numpy as np
from tabulate import tabulate

from benchmarks import peers
from benchmarks.problems import large_problem, paper_problem, tall_problem

AGREEMENT = 1e-5  # relative; quantreg's interior-point methods stop near 1e-6


def table_problems(n, p, s, count):
    return [paper_problem(n, p, s, snr=(8, 2)[seed % 2], seed=seed) for seed in range(count)]


def unpenalised(n, p):
    """A well-specified model with an intercept: without one, `rq.fit.pfn` keeps starting again."""
    problems = [tall_problem(n, p - 1, "none", seed) for seed in range(3)]
    return [(problem.design, problem.y, None, 0.0) for problem in problems]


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
        yield title, name, *times, f"{ratio:,.1f}×", f"{difference:.0e}"


def wide():
    rivals = {"GLOP": peers.glop, "HiGHS": peers.highs} | peers.from_quantreg("lasso")
    small, glop = table_problems(70, 250, 10, 20), {"GLOP": peers.glop}
    yield from race("NL 70×250", small, peers.our_nl, rivals, rounds=7)
    yield from race("NL 70×250, our solve alone", small, peers.our_simplex, glop, rounds=7)
    yield from race("NL 700×2500", [large_problem(700, 2500, 30)], peers.our_nl, rivals, rounds=2)


def tall():
    for n, p, methods in ((200_000, 20, ["pfn", "fnb"]), (5000, 500, ["fnb"]), (2000, 20, ["fnb"])):
        rivals = peers.from_quantreg(*methods)
        yield from race(f"NL {n:,}×{p}, λ = 0", unpenalised(n, p), peers.our_nl, rivals, rounds=3)


def proofs():
    milp = {"scipy.optimize.milp": peers.highs_milp}
    yield from race("CL 40×50", table_problems(40, 50, 5, 20), peers.our_cl, milp, rounds=2)
    yield from race("CL 70×250", table_problems(70, 250, 10, 8), peers.our_cl, milp, rounds=1)


if __name__ == "__main__":
    races = {"wide": wide, "tall": tall, "global": proofs}
    headers = ["Work", "Peer", "Ours, ms", "Peer, ms", "Ratio", "Objectives differ"]
    for name in sys.argv[1:] or races:
        print(tabulate(races[name](), headers, "github", disable_numparse=True), flush=True)
