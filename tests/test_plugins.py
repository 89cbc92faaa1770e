from pathlib import Path

import pytest

from tests.helpers import SMALL, execute, invoke, outputs, rows

CONFIG = SMALL + "replicates: 4\nestimators: [{name: mine, function: 'mine.py:fit'}, CL]"


def test_a_function_cannot_alter_what_the_others_see_and_repeats_its_draws(write):
    write(
        """
        import numpy as np
        def fit(X, y, c, lam):
            print("chatter")
            X[:], y[:], c[:] = 0, 0, 0
            return np.random.normal(size=X.shape[1])
        """,
        "mine.py",
    )
    invoke("run", write(CONFIG), "--jobs", 1, "--out", "one")
    assert "chatter" not in execute("run", "study.yaml", "--jobs", 2, "--out", "two").stdout
    assert outputs("one") == outputs("two")
    invoke("run", write(SMALL + "replicates: 4\nestimators: CL"), "--jobs", 1, "--out", "alone")
    assert rows("one/replicates.csv")[1::2] == rows("alone/replicates.csv")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero"),
        ("X[0] * float('nan')", "fit returned NaN"),
        ("y", "fit returned shape (20,), not (10,)"),
        ("None", "fit returned a NoneType"),
        ("exit(3)", "SystemExit: 3"),
    ],
)
def test_a_failed_fit_is_recorded_and_the_rest_go_on(write, body, message):
    write(f"from sys import exit\ndef fit(X, y, c, lam): return {body}", "mine.py")
    result = invoke("run", write(CONFIG), "--jobs", 1, "--out", "out", status=1)
    assert message in result.stderr
    assert "[4 failed]" in result.stdout
    assert [row["status"] for row in rows("out/replicates.csv")] == ["failed", "optimal"] * 4
    assert [(r["replicates"], r["failed"]) for r in rows("out/summary.csv")[::2]] == [
        ("0", "4"),
        ("4", "0"),
    ]
    assert message in rows("out/failures.csv")[3]["message"]


def test_failed_fits_run_again_only_when_asked(write):
    write("def fit(X, y, c, lam): open('needed').close(); return X[0]", "mine.py")
    invoke("run", write(CONFIG), "--jobs", 1, status=1)
    write("", "needed")
    invoke("run", "study.yaml", "--jobs", 1, status=1)
    invoke("run", "study.yaml", "--jobs", 1, "--retry-failed")
    assert not Path("results/study/failures.csv").exists()


def test_an_edit_to_the_file_or_to_one_it_imports_is_never_missed(write):
    def selected(mine, helper):
        write(
            f"def fit(X, y, c, lam):\n import helper\n return [j < helper.K + {mine} for j in "
            "range(10)]",
            "mine.py",
        )
        write(f"K = {helper}", "helper.py")
        invoke("run", write(CONFIG + "\nmetrics: selected"), "--jobs", 1)
        return rows("results/study/summary.csv")[0]["mean"]

    assert [selected(1, 1), selected(2, 1), selected(2, 5)] == ["2", "3", "7"]


def test_options_are_passed_as_written(write):
    write(
        "def fit(X, y, c, lam, Sizes): Sizes.append(0); return [sum(Sizes) * len(Sizes)] + [0] * 9",
        "mine.py",
    )
    config = CONFIG.replace("'}", "', options: {Sizes: [1, 2]}}").replace("s: 2", "s: 0")
    invoke("run", write(config + "\nnoise: {scale: 1}"), "--jobs", 1)
    assert rows("results/study/summary.csv")[1]["mean"] == "9"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def fit(:", "SyntaxError"),
        ("\nimport no_such_module", "mine.py, line 2, raised ModuleNotFoundError"),
        ("def other(): pass", "has no function 'fit'"),
        ("def fit(X, y): pass", "cannot call fit(X, y, c, lam, **options)"),
    ],
)
def test_a_slip_in_the_file_stops_the_run_before_it_starts(write, source, message):
    write(source, "mine.py")
    assert message in invoke("run", write(CONFIG), status=2).stderr


@pytest.mark.parametrize("has_init", [True, False])
def test_a_package_beside_the_file_is_carried_and_keyed_too(write, has_init):
    Path("helpers").mkdir()
    if has_init:
        write("", "helpers/__init__.py")
    write("from .size import K", "helpers/api.py")
    write(
        "from helpers.api import K\ndef fit(X, y, c, lam, w): return [j < K * w[1] for j in "
        "range(10)]",
        "mine.py",
    )
    config = write(CONFIG.replace("'}", "', options: {w: {1: 2, a: 0}}}") + "\nmetrics: selected")
    for size in (1, 3):
        write(f"K = {size}", "helpers/size.py")
        invoke("run", config, "--jobs", 1)
        assert rows("results/study/summary.csv")[0]["mean"] == str(2 * size)
