"""A snapshot of all that a program may rely on: names, arguments, flags, keys and columns.

It uses only the public surface, so it can describe any release. For a new one, give each new config
key a line in `surfaces/configs.txt`, and run

    mkdir release && git archive COMMIT | tar -x -C release
    PYTHONPATH=release python -P tests/surface.py tests/surfaces/COMMIT.json

A snapshot maps each thing to a list. A set of names may grow anywhere, but the lists whose names
start with a word in `ORDERED` may grow only at their end.
"""

import csv
import dataclasses
import inspect
import json
import re
import shlex
import sys
import tempfile
from collections import defaultdict
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import click
import numpy as np
import pandas as pd
import yaml
from click.testing import CliRunner

import cens_sim
from cens_sim.cli.main import cli

FOLDER = Path(__file__).resolve().with_name("surfaces")
ORDERED = ("positional", "columns")

# Of this class, only the members that the Python reference describes are public.
DOCUMENTED = {"Estimator": ["fit", "penalties", "path", "scorer", "covariance", "objection"]}

STUDY = {"replicates": 3, "n": [30, 40], "p": 4, "s": 2, "snr": 4}
# A release that lacks an option refuses the command, which then adds nothing to its snapshot.
STUDIES = {
    "plain": STUDY | {"estimators": ["CL", "NL"]},
    "tracked": STUDY | {"estimators": ["Tobit"], "track": ["x1"], "intervals": 0.9},
}
OWN_CODE = """
def fit(X, y, c, lam): ...
def score(fit, data): return 0.0
def draw(rng, n): return {"X": rng.random((n, 2)), "y": rng.random(n), "c": 0, "beta": [1, 0]}
"""
FITS = {
    "lasso": "--response y --limit 0 --lam 0.05",
    "selected": "--response y --limit 0 --method Tobit-select",
    "tobit": "--response y --limit 0 --method Tobit --intervals",
    "formula": "--formula 'log(top) ~ x + g' --lower 1 --upper 3 --scale x --table table.csv",
    "between": "--between y,top",
}


def python_names(found):
    for module in (cens_sim, import_module("cens_sim.sklearn")):
        found[f"names in {module.__name__}"] += module.__all__
        for name in module.__all__:
            thing = getattr(module, name)
            if not inspect.isclass(thing):
                arguments(found, name, thing)
                continue
            found[f"bases of {name}"] += [
                base.__name__ for base in thing.__mro__[1:] if base.__module__ == "builtins"
            ]
            if module is not cens_sim or name == "Estimate":  # the classes that users construct
                arguments(found, name, thing)
            for member in DOCUMENTED.get(name) or members(thing):
                found[f"members of {name}"].append(member)
                if inspect.isfunction(method := getattr(thing, member, None)):
                    arguments(found, f"{name}.{member}", method)


def members(kind):
    """Return a class's methods, its own properties, and the attributes that its docstring lists."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("cens_sim")]
    names = {name for base in own for name in vars(base)}
    names |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    listed = set(re.findall(r"\w+", kind.__doc__))
    methods = {name for name, member in vars(kind).items() if hasattr(member, "__get__")}
    methods |= {name for name in names if inspect.isfunction(getattr(kind, name, None))}
    return [name for name in names & listed | methods if not name.startswith("_")]


def arguments(found, name, function):
    found.setdefault(f"required arguments of {name}", [])
    for argument in inspect.signature(function).parameters.values():
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            found[f"positional arguments of {name}"].append(argument.name)
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            found[f"keywords of {name}"].append(argument.name)
            if argument.default is argument.empty:
                found[f"required arguments of {name}"].append(argument.name)


def flags(found):
    context = click.Context(cli)
    for name in cli.list_commands(context):
        found["commands"].append(name)
        for parameter in cli.get_command(context, name).params:
            if isinstance(parameter, click.Option):
                kind = "switches" if parameter.is_flag else "flags"
                found[f"{kind} of {name}"] += [*parameter.opts, *parameter.secondary_opts]


def json_keys(found, name, value):
    """Record the keys of a JSON value, each with the path to it."""
    stack = [("", value)]
    while stack:
        path, value = stack.pop()
        if isinstance(value, list):
            stack += [(path, item) for item in value]
        elif isinstance(value, dict):
            found[f"keys of {name}"] += [path + key for key in value]
            stack += [(f"{path}{key}.", item) for key, item in value.items()]


def columns(found, name, path):
    if Path(path).exists():
        with open(path, encoding="utf-8-sig", newline="") as file:
            found[f"columns of {name}"] = next(csv.reader(file))


def run(arguments):
    outcome = CliRunner().invoke(cli, shlex.split(arguments), catch_exceptions=False)
    return outcome.stdout if outcome.exit_code == 0 else None


def outputs_of_fits(found):
    rng = np.random.default_rng(0)
    x, g = rng.standard_normal(60), rng.choice(["a", "b", "c"], 60)
    y = np.clip(0.7 + x + 0.5 * rng.standard_normal(60), 0, 2)
    pd.DataFrame({"y": y, "top": y + 1, "x": x, "g": g}).to_csv("data.csv", index=False)
    for name, options in FITS.items():
        options += "" if "--formula" in options else " --predictors x,g"
        if "--save" in found["flags of fit"]:
            options += f" --save {name}.json"
        if text := run(f"fit data.csv {options} --json --fitted {name}.csv"):
            json_keys(found, f"fit --json, {name}", json.loads(text))
            columns(found, f"fit --fitted, {name}", f"{name}.csv")
            run(f"predict {name}.json data.csv --out new-{name}.csv")
            columns(found, f"predict, {name}", f"new-{name}.csv")
    columns(found, "fit --table", "table.csv")


def outputs_of_studies(found):
    for name, config in STUDIES.items():
        Path(f"{name}.yaml").write_text(json.dumps(config))
        if run(f"run {name}.yaml --out {name} --jobs 1") is None:
            continue
        if name == "plain":  # figures are slow to draw
            run(f"report {name}")
        for path in sorted(Path(name).rglob("*.*")):
            if not path.name.startswith("study."):
                found[f"files of a study, {name}"].append(path.relative_to(name).as_posix())
            if path.suffix == ".csv":
                columns(found, f"{path.name}, {name}", path)
        manifest = json.loads(Path(name, "manifest.json").read_bytes())
        json_keys(found, f"manifest.json, {name}", manifest)


def config_keys(found):
    """Record the lines of `configs.txt` that are accepted. Between them they use every key."""
    Path("own.py").write_text(OWN_CODE)
    X = np.random.default_rng(0).standard_normal((30, 4))
    pd.DataFrame(X, columns=list("abcd")).to_csv("x.csv", index=False)
    for line in (FOLDER / "configs.txt").read_text(encoding="utf-8").splitlines():
        config = STUDY | {"n": 30} | yaml.safe_load(f"{{{line}}}")
        given = {key: value for key, value in config.items() if value is not None}
        Path("keys.yaml").write_text(json.dumps(given))
        if run("run keys.yaml --dry-run") is not None:
            found["configs"].append(line)


def snapshot():
    """Describe the `cens_sim` that is imported. Files are written in the current folder."""
    found = defaultdict(list)
    for part in (python_names, flags, outputs_of_fits, outputs_of_studies, config_keys):
        part(found)
    return {
        name: items if name.startswith(ORDERED) else sorted(set(items))
        for name, items in sorted(found.items())
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        lines = [f" {json.dumps(name)}: {json.dumps(items)}" for name, items in snapshot().items()]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
