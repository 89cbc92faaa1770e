"""The commands that write files to start from: `init` and `example`."""

import ast
import shutil
from pathlib import Path

import click

from cens_sim.cli.paths import FILE
from cens_sim.errors import InputError, suggest
from cens_sim.files import SHIPPED_CONFIGS, write_text
from cens_sim.progress import say

EXAMPLES = SHIPPED_CONFIGS.with_name("examples")  # an example is the files that share a stem

# The description of each other file, and a command to try. A study describes itself in its file.
_OTHER_FILES = {
    "slurm.sh": (
        "A script that runs a study as a SLURM job array, and merges its shards.",
        "sh slurm.sh study.yaml 20",
    ),
    "wells.csv": (
        "Generated data on lead in 120 wells, with results below the detection limit.",
        "cens-sim fit wells.csv --response lead --log --intervals",
    ),
}


@click.command()
@click.argument("file", type=FILE, default="study.yaml")
def init(file: Path) -> None:
    """Write a commented config to start from, by default study.yaml."""
    if file.exists():
        raise InputError(f"{file} exists already; name another file")
    file.parent.mkdir(parents=True, exist_ok=True)
    write_text(file, (SHIPPED_CONFIGS / "starter.yaml").read_text(encoding="utf-8"))
    say(f"Wrote {file}. Edit it, then: cens-sim run {file}")


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """List the examples, or copy one into the working folder."""
    examples = _find_examples()
    if name is None:
        listing = click.HelpFormatter()
        listing.write_dl([(stem, _describe_example(files)[0]) for stem, files in examples.items()])
        click.echo(f"{listing.getvalue()}\nCopy one here with: cens-sim example NAME")
        return
    if not (files := examples.get(Path(name).stem.casefold())):
        raise InputError(f"there is no example '{name}'; {suggest(name, examples)}")
    for file in files:
        if (copy := Path(file.name)).exists() and copy.read_bytes() != file.read_bytes():
            raise InputError(f"{copy} exists already; move it away, or work in another folder")
    for file in files:
        if not Path(file.name).exists():
            shutil.copyfile(file, file.name)
    say(f"Wrote {', '.join(file.name for file in files)}. Try: {_describe_example(files)[1]}")


def _find_examples() -> dict[str, list[Path]]:
    """Return the files of each example, by its name."""
    examples: dict[str, list[Path]] = {}
    for file in sorted(EXAMPLES.iterdir()):
        if file.suffix in (".csv", ".py", ".R", ".sh", ".yaml") and not file.name.startswith("."):
            examples.setdefault(file.stem, []).append(file)
    return examples


def _describe_example(files: list[Path]) -> tuple[str, str]:
    """Return a line that says what an example is, and the command that runs it."""
    by_suffix = {file.suffix: file for file in files}
    if config := by_suffix.get(".yaml"):
        comment = config.read_text(encoding="utf-8").partition("\n")[0]
        return comment.removeprefix("# "), f"cens-sim run {config.name}"
    if script := by_suffix.get(".py"):
        docstring = ast.get_docstring(ast.parse(script.read_bytes())) or ""
        return docstring.partition("\n")[0], f"python {script.name}"
    return _OTHER_FILES[files[0].name]
