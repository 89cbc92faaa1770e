"""An archive runs again elsewhere, and a project that is copied uses its own code."""

import platform
import shlex
import shutil
import sqlite3
import zipfile
from contextlib import chdir, closing
from pathlib import Path

import pytest

from cens_sim import InputError, run_study
from cens_sim.studies.api import archive_study
from tests.helpers import invoke
from tests.studies.helpers import BASE, forked_workers, unsynced_store  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FILES = {
    "paper/mine.yaml": "extends: ../base.yaml\n"
    "estimators: [NL, {function: mine.py:fit, depends: [../tables]}]",
    "paper/mine.py": """
import helper, pandas
def fit(X, y, c, lam):
    if y[0] > 0.5:
        raise ValueError(__file__)
    return helper.SCALE * X[0]
""",
    "paper/helper.py": "SCALE = 1",
    "paper/private.txt": "",
    "tables/a.txt": "",
    "base.yaml": "s: 1\nsnr: 4\npredictors: {file: x.csv}",
    "x.csv": "a,b\n1,2\n-2,0.5\n3,-1\n0.5,1\n",
}
PLACE = "--design", 1, "--replicate", 1, "--estimator", "fit"


@pytest.fixture
def project(tmp_path):
    for name, text in FILES.items():
        Path("project", name).parent.mkdir(parents=True, exist_ok=True)
        Path("project", name).write_text(text)
    folder = tmp_path / "project/paper/results"
    assert 0 < run_study("project/paper/mine.yaml", folder, jobs=1, replicates=6, seed=3).failed < 6
    return folder


def test_its_one_command_gives_the_same_summary_elsewhere(project, tmp_path):
    with zipfile.ZipFile(archive_study(project, "study.zip")) as archive:
        names = {name for name in archive.namelist() if not name.startswith("outputs/")}
        assert not any(str(tmp_path).encode() in archive.read(name) for name in archive.namelist())
        archive.extractall("referee")
    assert names == FILES.keys() - {"paper/private.txt"} | {"README.md", "requirements.txt"}
    shutil.rmtree("project")
    with chdir("referee"):
        assert "pandas==" in Path("requirements.txt").read_text()
        command = Path("README.md").read_text("utf-8").split("```")[1].partition("cens-sim")[2]
        invoke(*shlex.split(command), "--jobs", 1, status=1)
        assert Path("rerun/summary.csv").read_bytes() == Path("outputs/summary.csv").read_bytes()


def test_it_is_refused_after_any_edit(project):
    for name in "paper/helper.py", "tables/a.txt", "x.csv", "base.yaml":
        Path("project", name).write_text(FILES[name].replace("1", "2") or "new")
        assert "has changed" in invoke("archive", project, "--out", "a.zip", status=2).stderr
        Path("project", name).write_text(FILES[name])
    assert not Path("a.zip").exists()


def test_it_is_refused_if_the_config_has_an_absolute_path(write, tmp_path):
    write(FILES["x.csv"], "x.csv")
    config = write(FILES["base.yaml"].replace("x.csv", f"'{tmp_path / 'x.csv'}'"))
    folder = run_study(config, replicates=1, jobs=1).folder
    with pytest.raises(InputError, match="absolute path"):
        archive_study(folder, "a.zip")


@pytest.mark.parametrize("is_released", [False, True])
def test_a_copied_project_replays_its_own_code(project, is_released):
    if is_released:  # whose stores have only the absolute path
        with closing(sqlite3.connect(project / "study.sqlite")) as store, store:
            store.execute("UPDATE origin SET file = substr(file, 1, instr(file, '#') - 1)")
    shutil.copytree("project", "copy")
    Path("copy/paper/mine.py").write_text("def fit(X, y, c, lam): raise KeyError('the copy')")
    assert "the copy" in invoke("replay", "copy/paper/results", *PLACE, status=1).stdout


def test_another_pythons_bytecode_is_not_run(monkeypatch):
    def fit(X, y, c, lam):
        return X[0]

    folder = run_study(BASE | {"estimators": [fit]}, jobs=1).folder
    with pytest.raises(InputError, match="no config to archive"):
        archive_study(folder, "a.zip")
    monkeypatch.setattr(platform, "python_version", lambda: "3.99.0")
    assert "this Python 3.99 cannot run" in invoke("replay", folder, *PLACE, status=2).stderr
