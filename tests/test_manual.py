"""The README and the tutorials work as written, from an installed wheel outside the checkout."""

import re
import shlex
import tomllib
from difflib import unified_diff
from pathlib import Path

import pytest

from cens_sim.cli.examples import EXAMPLES
from cens_sim.cli.main import cli
from tests.manual import BLOCK, PAGES, PICTURE, ROOT, SET_UP, Installation, Output, agree, follow

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return page.read_text(encoding="utf-8")


def commands(page):
    blocks = [block for block in BLOCK.finditer(read(page)) if block["language"] == "sh"]
    return [line for block in blocks for line in block["body"].splitlines()]


@pytest.fixture(scope="module")
def installation(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("wheel"))


def test_the_commands_come_from_the_wheel(installation, tmp_path):
    code = "import cens_sim.cli.main as module; print(module.__file__)"
    (file,) = installation.run(["python", "-c", code], tmp_path)
    assert Path(file).samefile(installation.package / "cli/main.py")


@each_page
def test_each_command_runs_and_prints_what_the_page_shows(page, installation, tmp_path):
    outputs = list(follow(read(page), installation, tmp_path))
    assert len(outputs) == read(page).count("```text") > 0
    changes = [
        line
        for output in outputs
        if not output.is_current
        for line in unified_diff(output.shown, output.renewed(), "shown", "printed", lineterm="")
    ]
    assert not changes, "\n".join(["If the change is meant, run `make manual`.", *changes])
    for picture in PICTURE.finditer(read(page)):
        assert picture["source"], f"{picture[0]} does not name the file that it shows"
        assert (tmp_path / picture["source"]).is_file(), f"no command wrote {picture['source']}"


@each_page
def test_the_commands_can_be_pasted_into_any_shell(page):
    """cmd.exe has no single quotes or continued lines, and zsh has no comments at its prompt."""
    assert not [command for command in commands(page) if re.search(r"['\\#&|$]", command)]


@each_page
def test_the_set_up_names_targets_and_extras_that_exist(page):
    targets = re.findall(r"^([\w-]+):.*##", read(ROOT / "Makefile"), re.MULTILINE)
    extras = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["optional-dependencies"]
    projects = [".", "git+URL", *(f".[{extra}]" for extra in extras)]  # it is not on PyPI
    for command in [*commands(page), *re.findall(r"`([^`\n]+)`", read(page))]:
        if command.startswith(SET_UP):
            program, *_, last = shlex.split(command)
            assert last in (targets if program == "make" else projects), command


@each_page
def test_the_commands_and_options_that_the_sentences_mention_exist(page):
    options = {name for one in cli.commands.values() for item in one.params for name in item.opts}
    examples = {file.stem for file in EXAMPLES.iterdir()}
    for code in re.findall(r"`([^`\n]+)`", read(page)):
        assert set(re.findall(r"--[a-z-]+", code)) <= options, code
        assert set(re.findall(r"cens-sim (\w+)", code)) <= set(cli.commands), code
        assert set(re.findall(r"cens-sim example (\w+)", code)) <= examples, code


def test_make_table1_runs_the_study_that_the_readme_shows():
    recipe = re.search(r"^table1:.*\n\t(.*)", read(ROOT / "Makefile"), re.MULTILINE)[1]
    assert recipe == "$(BIN)/cens-sim run configs/table1.yaml"
    assert "cens-sim run table1" in commands(ROOT / "README.md")


def test_each_headline_figure_is_on_the_page_that_it_cites():
    section = re.search(r"(?s)## Headline figures\n(.*?)\n## ", read(ROOT / "README.md"))[1]
    for item in section.split("\n- ")[1:]:
        figures = re.findall(r"\*\*(.+?)%?\*\*", item)
        cited = "".join(read(ROOT / name) for name in re.findall(r"\]\(([^)#]+)", item))
        assert figures, item
        for figure in figures:
            assert re.search(rf"(?<![\d.]){re.escape(figure)}(?!\.?\d)", cited), item


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("x1   0.125  2.41e-09  30 rows", True),
        ("x1  0.126 2.40e-09 30 rows", True),
        ("x1   0.127  2.41e-09  30 rows", False),
        ("x1  -0.125  2.41e-09  30 rows", False),
        ("x1   0.125  2.41e-08  30 rows", False),
        ("x1   0.125  2.41e-09  31 rows", False),
        ("x2   0.125  2.41e-09  30 rows", False),
        ("x1   0.125       nan  30 rows", False),
    ],
)
def test_only_a_last_digit_may_differ(printed, expected):
    assert agree("x1   0.125  2.41e-09  30 rows", printed) == expected


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("a b c d", True),
        ("a … d", True),
        ("… b c …", True),
        ("a b c", False),
        ("b …", False),
        ("a c …", False),
        ("… c … b …", False),
        ("… e …", False),
    ],
)
def test_lines_may_be_left_out_only_at_a_gap(shown, expected):
    block = BLOCK.match("\n".join(["```text", *shown.split(), "```"]))
    assert Output(block, list("abcd")).is_current == expected
