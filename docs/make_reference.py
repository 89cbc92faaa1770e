"""Print docs/reference.md, from the public names' signatures and docstrings."""

import inspect
import re
import textwrap
from functools import cached_property

import cens_sim
from cens_sim import Estimate, Estimator
from cens_sim import sklearn as regressors
from cens_sim.estimators.estimate import Data
from cens_sim.model.response import Response

INTRODUCTION = """\
# Python reference

Import these names from `cens_sim`, and the scikit-learn classes from `cens_sim.sklearn`.
`make reference` writes this page from their docstrings."""

GROUPS = {
    "Fitting data": ["fit_data", "load_model", "FittedModel"],
    "Studies": ["run_study", "merge_studies", "archive_study", "StudyResult"],
    "Solvers": ["censored_lasso", "censored_lasso_path", "lad_lasso", "lad_lasso_path", "Fit"],
    "Writing an estimator": ["Estimator", "data", "data.response", "Estimate"],
    "scikit-learn": ["CensoredLasso", "TobitRegressor", "SelectRegressor"],
    "Errors": ["InputError", "SolverError"],
}
PREFACES = {
    "Writing an estimator": "[The tutorial](tutorial-study.md#use-it-on-a-data-file) has an "
    "example. An `Estimator` is given `data`, and returns `Estimate(coef, intercept=…)`. Of "
    "these objects, rely only on the members that are listed here.",
    "scikit-learn": 'These need an extra package: in a clone, `pip install ".[sklearn]"`.',
}
NAMES = {
    **{name: getattr(module, name) for module in (cens_sim, regressors) for name in module.__all__},
    "data": Data,  # users are given these two, and never import them
    "data.response": Response,
}
# These classes also serve the built-in estimators. Users may rely only on the members named here.
PUBLIC_MEMBERS = {
    Estimator: {"fit", "penalties", "path", "scorer", "covariance", "objection"},
    Data: {"X", "response", "quantile", "fit_intercept"},
    Response: {"low", "high", "values", "lower", "upper", "weights"},
    Estimate: {"coef", "status", "intercept", "lam", "objective", "sigma", "loglik"},
}
SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Warns):\n((?:    .*\n?)+)", re.MULTILINE)


def is_public(owner, member):
    return member in PUBLIC_MEMBERS[owner] if owner in PUBLIC_MEMBERS else member[0] != "_"


def one_line(text):
    return " ".join(text.split())


def docstring(thing):
    """Return a docstring as Markdown, with its sections as lists."""

    def as_list(section):
        title, body = section.groups()
        if title == "Returns":
            return f"**Returns** {one_line(body)}\n"
        entries = re.split(r"\n(?=\S)", textwrap.dedent(body).strip())
        if title == "Attributes":
            entries = [entry for entry in entries if is_public(thing, entry.partition(":")[0])]
        items = [re.sub(r"^([\w*, ]+):", r"`\1`:", one_line(entry)) for entry in entries]
        return f"**{title}**\n\n" + "".join(f"- {item}\n" for item in items)

    return SECTION.sub(as_list, inspect.getdoc(thing)).strip()


def signature(name, function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    text = textwrap.fill(f"{name}{inspect.Signature(parameters)}", 96, subsequent_indent="    ")
    return f"```\n{text}\n```"


def members(cls):
    """Yield the documented public members of a class, with those of its private base classes."""
    bases = [base for base in reversed(cls.__mro__) if base is cls or base.__name__[0] == "_"]
    ours = [base for base in bases if base.__module__.startswith("cens_sim.")]
    for name, member in {k: v for base in ours for k, v in vars(base).items()}.items():
        if is_public(cls, name) and member.__doc__:
            yield name, member


def describe(name, thing, described):
    """Yield the paragraphs about a function or a class.

    `described` maps each method that the page has had so far to its name, so that a method which
    several classes inherit is described only once.
    """
    yield f"### `{name}`"
    if inspect.isfunction(thing) or name in regressors.__all__:
        yield signature(name, thing)
    yield docstring(thing)
    if inspect.isfunction(thing):
        return
    shared = []
    for member_name, member in members(thing):
        if isinstance(member, property | cached_property):
            yield f"`{name}.{member_name}`: {one_line(member.__doc__)}"
    for member_name, member in members(thing):
        if not (inspect.isfunction(member) and member.__module__.startswith("cens_sim.")):
            continue
        if earlier := described.get(member):
            shared.append(f"[`{member_name}`](#{earlier.replace('.', '').lower()})")
        else:
            described[member] = title = f"{name}.{member_name}"
            yield from (f"#### `{title}`", signature(title, member), docstring(member))
    if shared:
        yield f"Its methods are {', '.join(shared[:-1])} and {shared[-1]}."


def page():
    assert sorted(NAMES) == sorted(name for names in GROUPS.values() for name in names)
    parts, described = [INTRODUCTION], {}
    for title, names in GROUPS.items():
        parts += filter(None, [f"## {title}", PREFACES.get(title)])
        for name in names:
            parts += describe(name, NAMES[name], described)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
