"""What the docs promise of the project's own shape."""

import ast
import re
import runpy
import tomllib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.md")]


def test_the_reference_page_is_what_the_docstrings_give():
    pytest.importorskip("sklearn")
    page = runpy.run_path(str(ROOT / "docs/make_reference.py"))["page"]()
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == page, "run `make reference`"


def test_the_dev_extra_installs_the_same_tools_as_the_dev_group():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    groups, extra = project["dependency-groups"], project["project"]["optional-dependencies"]["dev"]
    tools = [tool for tool in groups["test"] + groups["dev"] if isinstance(tool, str)]
    assert sorted(extra) == sorted(["cens-sim[all]", *tools])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^) ]+)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def nodes(*folders):
    for file in (file for folder in folders for file in (ROOT / "cens_sim" / folder).rglob("*.py")):
        yield from ((file, node) for node in ast.walk(ast.parse(file.read_bytes())))


def test_no_two_classes_share_a_name():
    classes = {(file, node.name) for file, node in nodes(".") if isinstance(node, ast.ClassDef)}
    names = Counter(name for _, name in classes)
    assert [name for name, count in names.items() if count > 1] == []


def test_the_core_names_no_flag():
    texts = [
        (name, node.value)
        for name, node in nodes("estimators", "solvers", "model", "tables")
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    assert [pair for pair in texts if re.search(r"\s--[a-z]", pair[1])] == []


def test_no_template_of_a_message_is_an_f_string():
    """A user's text in a template would be read as markup."""
    calls = [(name, node) for name, node in nodes(".") if isinstance(node, ast.Call)]
    messages = [(name, call) for name, call in calls if getattr(call.func, "id", "") == "Message"]
    assert len(messages) > 100
    assert [
        (n, call.lineno) for n, call in messages if isinstance(call.args[0], ast.JoinedStr)
    ] == []
