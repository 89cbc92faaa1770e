import ast
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cens_sim import censored_lasso, run_study
from cens_sim.files import SHIPPED_CONFIGS
from cens_sim.studies.run.replay import replay_command
from cens_sim.wording import TRANSLITERATE
from tests.helpers import SMALL, execute, invoke, outputs, rows
from tests.studies.helpers import BASE, forked_workers  # noqa: F401


def test_output_is_the_same_for_any_number_of_workers(write):
    config = write(SMALL + "replicates: 4\nestimators: [CL, RL, CL-cv, Tobit-lasso, Tobit-select]")
    alone = invoke("run", config, "--jobs", 1, "--out", "one")
    utf8 = {"env": os.environ | {"PYTHONIOENCODING": "utf-8"}, "encoding": "utf-8"}
    together = execute("run", config, "--jobs", 3, "--out", "three", **utf8)
    assert alone.stdout == together.stdout
    assert run_study(config, "python").table + "\n" == alone.stdout
    assert outputs("one") == outputs("three") == outputs("python")


def test_the_files_have_their_columns_and_agree_with_each_other(write):
    config = write(SMALL + "replicates: 5\ncensoring: {share: [0.3, 0.6]}")
    printed = invoke("run", config, "--jobs", 1, "--seed", 7).stdout
    fits, summary = rows("results/study/replicates.csv"), rows("results/study/summary.csv")
    assert ",".join(fits[0]) == (
        "design,n,p,s,snr,censoring.share,replicate,estimator,status,lambda,objective,gap,"
        "censored_share,prediction_rmse,estimation_l1"
    )
    for row in summary:
        key = row["design"], row["estimator"]
        values = [float(f[row["metric"]]) for f in fits if (f["design"], f["estimator"]) == key]
        mean, sd = np.mean(values), np.std(values, ddof=1)
        assert [float(row[k]) for k in ("mean", "sd", "mcse")] == pytest.approx(
            [mean, sd, sd / 5**0.5]
        )
        assert f"{mean:.2f} ({sd:.2f})" in printed
    assert "30 fits: 30 proved optimal, 0 cut short, 0 failed." in printed
    assert json.loads(Path("results/study/manifest.json").read_text("utf-8"))["config"]["seed"] == 7


def test_exported_data_give_the_stored_fit():
    invoke("run", "smoke", "--jobs", 1)
    invoke("data", "smoke", "--design", 3, "--replicate", 2, "--out", "export")
    data = np.loadtxt("export/data.csv", delimiter=",", skiprows=1)
    wanted = {"design": "3", "replicate": "2", "estimator": "CL"}.items()
    (stored,) = (row for row in rows("results/smoke/replicates.csv") if wanted <= row.items())
    fit = censored_lasso(data[:, 2:], data[:, 0], data[:, 1], float(stored["lambda"]))
    assert fit.objective == float(stored["objective"])
    error = np.abs(fit.coef - np.loadtxt("export/beta.csv", skiprows=1)).sum()
    assert error == float(stored["estimation_l1"])
    assert (
        "designs 1 to 4"
        in invoke("data", "smoke", "--design", 5, "--replicate", 1, "--out", "x", status=2).stderr
    )


def test_the_paper_as_written_gives_zero_and_a_warning():
    result = invoke("run", "table1_as_written", "--replicates", 2, "--jobs", 1)
    assert "the penalty is too large" in result.stderr
    assert all(
        row["estimation_l1"] == row["s"] for row in rows("results/table1_as_written/replicates.csv")
    )
    assert "too large" not in invoke("run", "smoke", "--jobs", 1).stderr


def test_a_budget_is_set_for_each_estimator(write):
    estimators = "estimators: [CL, {name: hasty, method: CL, options: {budget: 0}}]"
    invoke("run", write(SMALL + estimators), "--replicates", 3, "--jobs", 1)
    found = {(row["estimator"], row["status"]) for row in rows("results/study/replicates.csv")}
    assert found == {("CL", "optimal"), ("hasty", "budget")}


def test_bad_arguments_are_refused():
    assert "did you mean 'table1'" in invoke("run", "tabel1", status=2).stderr
    assert (
        "replicates: must be at least 1"
        in invoke("run", "smoke", "--replicates", 0, status=2).stderr
    )
    invoke("run", "smoke", "--jobs", 0, status=2)
    with pytest.raises(ValueError, match="seed"):
        run_study("smoke", seed=-1)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "cens_sim", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "reproduce" in result.stdout
    assert not any(name in result.stderr for name in ("numba", "scipy", "numpy"))


def test_a_cache_that_cannot_be_written_is_passed_over(write):
    blocked = write("", "a-file") / "cache"
    result = execute("run", "smoke", env=os.environ | {"NUMBA_CACHE_DIR": str(blocked)})
    assert "0 failed" in result.stdout


def test_the_shipped_plug_in_runs():
    result = run_study(SHIPPED_CONFIGS / "own_estimator.yaml", replicates=2, jobs=1)
    assert result.failed == 0
    assert "relaxed-CL" in result.table


def test_a_mapping_gives_the_same_study_as_a_file_and_returns_its_fits(write, capsys):
    from_file = run_study(write(str(BASE | {"snr": [4, 2]})), "file", jobs=1)
    assert capsys.readouterr() == ("", "")
    result = run_study(BASE | {"snr": np.array([4, 2]), "n": np.int64(20)}, jobs=1, progress=True)
    assert "18/18 fits done" in capsys.readouterr().err
    assert outputs(result.folder) == outputs("file")
    assert result.summary == from_file.summary
    shutil.rmtree(result.folder)
    invoke("data", "study.yaml", "--design", 2, "--replicate", 3, "--out", "export")
    last, beta = result.fits[-1], np.loadtxt("export/beta.csv", skiprows=1)
    assert (last["design"], last["replicate"], last["estimator"]) == (2, 3, "RL")
    assert np.abs(last["coef"] - beta).sum() == last["estimation_l1"]


def test_a_console_without_the_symbols_gets_them_spelt_out(monkeypatch):
    result = run_study(BASE, jobs=1)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    print(result.table)
    assert b"Estimation error (l1)" in sys.stdout.buffer.getvalue()
    assert (
        "λ ≤ 2σ, é – β⁰ 字".encode("ascii", TRANSLITERATE) == b"lambda <= 2sigma, e - beta0 \\u5b57"
    )


def test_the_command_prints_no_question_marks_and_imports_nothing_heavy():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPROFILEIMPORTTIME": "1"}
    result = execute(
        "run", "table1_as_written", "--replicates", 1, env=environment, encoding="cp1252"
    )
    assert "(l1)" in result.stdout
    assert "?" not in result.stdout + result.stderr
    assert not any(name in result.stderr for name in ("pandas", "matplotlib", "scipy.linalg"))


def test_messages_in_python_name_keywords_and_not_flags():
    with pytest.raises(ValueError, match=r"^`refit=`: the study has no estimator 'XY'"):
        run_study(BASE, refit="XY")
    with pytest.warns(UserWarning, match="retry_failed=True") as caught:
        run_study(BASE | {"estimators": [{"name": "a", "function": lambda *_: None}]}, jobs=1)
    assert "--design 1 --replicate 1" in str(caught[0].message)  # a command for the shell


@pytest.mark.parametrize(
    ("platform", "name", "quoted"),
    [
        ("linux", "CL (budget=1)", "'CL (budget=1)'"),
        ("win32", "CL-local", "CL-local"),
        ("win32", "CL (budget=1)", '"CL (budget=1)"'),
        ("win32", "a&b", '"a&b"'),
        ("win32", 'the "best" \\', '"the ""best"" \\\\"'),
    ],
)
def test_the_replay_command_is_quoted_for_the_shell(monkeypatch, platform, name, quoted):
    folder = Path("out")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        command = replay_command(folder, 2, 7, name)
    assert command == f"cens-sim replay out --design 2 --replicate 7 --estimator {quoted}"


def test_this_systems_shell_reads_the_replay_command(write):
    folder, name = Path("my results", "a&b"), "it's (x=1, y<2)"
    write("import sys; print(sys.argv[1:])", "show.py")
    command = replay_command(folder, 2, 7, name).replace("cens-sim", f'"{sys.executable}" show.py')
    words = ast.literal_eval(subprocess.check_output(command, shell=True, text=True))
    assert words == [
        "replay",
        str(folder),
        "--design",
        "2",
        "--replicate",
        "7",
        "--estimator",
        name,
    ]


def test_a_large_studys_fits_are_read_from_its_folder_and_are_the_same(monkeypatch):
    small = run_study(BASE, jobs=1)
    monkeypatch.setattr("cens_sim.studies.api.FITS_IN_MEMORY", 8)
    np.testing.assert_equal(run_study(BASE, jobs=1).fits, small.fits)


def test_a_result_gives_tables_and_plots_and_names_keywords_in_their_errors():
    result = run_study(BASE | {"n": [20, 30], "estimators": ["NL"]}, jobs=1)
    assert "Chosen" in result.tabulate("estimation_l1", where={"n": 30}, caption="Chosen")
    assert result.plot("n", "estimation_l1", size=(3, 2)).get_figwidth() == 3
    with pytest.raises(ValueError, match=r"^`?show="):
        result.tabulate("nothing")
