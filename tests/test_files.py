"""Writing files that are either whole or absent."""

import os
from pathlib import Path

import pytest

from cens_sim.files import user_path, write_text
from tests.helpers import invoke, posix_only


@posix_only
def test_a_file_is_written_through_a_link_or_a_pipe(write, capfd):
    target = write("old", "target")
    target.chmod(0o600)
    Path("link").symlink_to(target)
    write_text(Path("link"), "new")
    assert Path("link").is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)

    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(Path("pipe"), "piped")
        assert reader.read() == "piped"
    assert Path("pipe").is_fifo()

    os.write(1, b"before ")
    write_text(Path("/dev/stdout"), "file")
    os.write(1, b" after")
    assert capfd.readouterr().out == "before file after"


def test_a_file_that_is_locked_is_named_and_kept(write, monkeypatch):
    def locked(draft, target):
        raise PermissionError(13, "Access is denied", str(draft))

    target = write("old", "summary.csv")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError, match="such as Excel, close it") as raised:
        write_text(target, "new")
    assert raised.value.filename == str(target)
    assert [path.read_text("utf-8") for path in Path().iterdir()] == ["old"]


def test_a_tilde_is_the_home_folder_or_else_part_of_a_name(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    assert [user_path(name) for name in ("~$a.csv", "~root")] == [Path("~$a.csv"), Path("~root")]
    for name, file in ("~old.yaml", "~old.yaml"), ("~/new.yaml", "home/new.yaml"):
        invoke("init", name)
        assert Path(file).is_file()
        invoke("run", name, "--dry-run")
