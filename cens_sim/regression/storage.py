"""Saving a model as JSON, and reading it back without running any code.

A file has the lowest version whose readers cannot misread it. Readers ignore the keys that they do
not know, so only what changes the predictions needs a new version.
"""

import json
import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import ChiSquaredTest
from cens_sim.files import check_bytes, decode, write_text
from cens_sim.messages import Message, Option, as_flags
from cens_sim.model.arrays import Floats
from cens_sim.regression.result import INTERCEPT_NAME, Result, as_json
from cens_sim.tables.spelling import fold
from cens_sim.version import __version__

FORMAT = "cens-sim model"
VERSION = 3  # the highest that can be read
MOST_COVARIANCE_TERMS = 1000  # a larger matrix is not saved

OptionValue = str | bool | int | float | list[str] | None


@dataclass(frozen=True)
class _SavedMessage:
    """A message's record. A file has these by their text, which is all that older releases read."""

    parts: list[str | dict[str, OptionValue]]
    code: str
    terms: list[str]
    rows: list[int]
    remedies: list["_SavedMessage"]

    @classmethod
    def of(cls, message: Message) -> "_SavedMessage":
        parts = [dict(part.values) if isinstance(part, Option) else part for part in message.parts]
        remedies = list(map(cls.of, message.remedies))
        return cls(parts, message.code, list(message.terms), list(message.rows), remedies)

    def message(self) -> Message:
        message = Message("", code=self.code, terms=self.terms, rows=self.rows)
        for part in self.parts:
            message += part if isinstance(part, str) else Message("{given}", given=Option(**part))
        remedies = [remedy.message() for remedy in self.remedies]
        return Message("{cause}", cause=message, remedy=remedies)


def save(model: Result, path: Path) -> None:
    header = {"format": FORMAT, "version": _version_needed(model), "saved_by": __version__}
    saved = header | {"model": contents(model)}
    write_text(path, json.dumps(saved, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def contents(model: Result) -> dict[str, Any]:
    """Return everything about the model that is saved, as JSON's types."""
    records = {}

    def record(message: Message) -> Message:
        if message.code or message.terms or message.rows or message.options:
            records[message.worded(as_flags)] = _SavedMessage.of(message)
        return message

    model.with_messages(record)
    saved = {part.name: getattr(model, part.name) for part in fields(Result)}
    matrix = saved.pop("covariance_matrix")
    is_small = matrix is not None and len(matrix) <= MOST_COVARIANCE_TERMS
    return as_json(saved | {"covariance": matrix if is_small else None, "records": records})


def _version_needed(model: Result) -> int:
    """Return the version of the first format whose readers predict correctly from this model."""
    data, censoring = model.data, model.data.censoring
    errors = model.estimate.distribution
    designs = filter(None, (data.design, data.scale))
    if errors == "standard-extreme" or any(design.format_version > 2 for design in designs):
        return 3
    levels = [predictor.levels for predictor in data.predictors]
    is_newer = (
        data.formula
        or data.scale
        or not data.predictors
        or any((censoring.below, censoring.above, censoring.between, data.in_intervals))
        or errors not in (None, "normal")
        or any(len(set(map(fold, names))) < len(names) for names in levels)  # such as AA and Aa
    )
    return 2 if is_newer else 1


def load(path: Path) -> Result:
    """Read a saved model, or raise an `InputError` that says why not."""
    if not isinstance(saved := _read_json(path).get("model"), dict):
        raise _damaged(path, "it holds no model")
    saved["covariance_matrix"] = saved.pop("covariance", None)
    try:
        model = _validated(Result, saved)
        records = _validated(dict[str, _SavedMessage], saved.get("records", {}))
        _check(model)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, ("model", *first["loc"])))
        raise _damaged(path, f"{place}: {first['msg']}") from None
    except InputError as error:
        raise _damaged(path, str(error).splitlines()[0]) from None
    model = model if "term_tests" in saved else _with_what_was_not_stored(model)
    return model.with_messages(lambda text: records[text].message() if text in records else text)


def _validated(kind: Any, saved: Any) -> Any:
    return TypeAdapter(kind).validate_json(json.dumps(saved), strict=True)


def _read_json(path: Path) -> dict[str, Any]:
    """Return a file's JSON, having checked that it is a model in a version that can be read."""
    check_bytes(path, path.stat().st_size)
    text = decode(path.read_bytes(), path)
    try:
        saved = json.loads(text, parse_constant=_finite_number, parse_float=_finite_number)
    except (ValueError, RecursionError) as error:
        if FORMAT not in text:
            raise _no_model(path) from None
        raise _damaged(path, str(error)) from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise _no_model(path)
    if not isinstance(version := saved.get("version"), int) or version < 1:
        raise _damaged(path, "it has no version")
    if version > VERSION:
        raise InputError(
            f"{path}: this model is in format {version}, from a newer cens-sim; this one reads "
            f"up to {VERSION}. Upgrade cens-sim"
        )
    return saved


def _check(model: Result) -> None:
    """Raise an `InputError` unless the parts of a model that was read agree with each other."""
    from cens_sim.model.distributions import find_distribution

    data = model.data
    for design in filter(None, (data.design, data.scale)):
        design.check()
    scales = [1.0 if model.sigma is None else model.sigma, *(model.t_noise or ())]
    if not 0 < model.quantile < 1 or min(scales) <= 0:
        raise InputError("its quantile or its σ is out of range")

    names, scale_names = set(data.terms), set(data.scale.names if data.scale else ())
    local = model.local_fit and model.local_fit.coefficients
    for values, wanted in (
        (model.coefficients, names),
        (model.inclusion or names, names),
        (local or names, names),
        (model.scale_coefficients or (), scale_names),
        (model.scale_origin or scale_names, scale_names),
    ):
        if set(values) != wanted:
            raise InputError("its coefficients are not those of its predictors")
    if errors := model.estimate.distribution:
        find_distribution(errors)

    size = 0
    for table, wanted, matrix in (
        (model.intervals, names, model.covariance_matrix),
        (model.scale_intervals, scale_names, model.scale_covariance),
    ):
        terms = set(table.terms if table else ())
        size += len(terms)
        is_whole = matrix is None or not terms or matrix.shape == (len(terms), size)
        is_whole &= not table or len(table.references) in (0, len(terms))
        if not (is_whole and terms <= {INTERCEPT_NAME, *wanted}):
            raise InputError("its intervals are not those of its predictors")


def from_pickle(state: dict[str, Any]) -> Result:
    """Return the record of a model that release 79da040 pickled, from that object's attributes."""
    names = "method", "quantile", "distribution", "meaning", "marginal_effects", "aic", "bic"
    own = {name: state[name] for name in names}
    own |= {"notes": tuple(state["messages"].notes), "warnings": tuple(state["messages"].warnings)}
    return _with_what_was_not_stored(Result.of(state["estimate"], state["data"], **own))


def _with_what_was_not_stored(model: Result) -> Result:
    """Add what releases up to 79da040 left to their readers: the tests, and a normal's name."""
    tests, ratio = {}, None
    if model.intervals and model.covariance_matrix is not None:
        places = {name: place for place, name in enumerate(model.intervals.terms)}
        estimates = np.array([row.estimate for row in model.intervals.terms.values()], float)
        for label, columns in model.data.design.groups.items():
            names = [model.data.terms[column] for column in columns]
            if len(names) > 1 and places.keys() >= set(names):
                group = [places[name] for name in names]
                tests[label] = _wald(
                    estimates[group], model.covariance_matrix[np.ix_(group, group)]
                )
    if model.loglik is not None and model.null_loglik is not None:
        ratio = ChiSquaredTest.of(2 * (model.loglik - model.null_loglik), len(model.coefficients))
    return replace(
        model,
        distribution=model.distribution or ("normal" if model.sigma else None),
        term_tests={label: test for label, test in tests.items() if test},
        likelihood_ratio=ratio,
        effects_are_slopes=True,
    )


def _wald(estimates: Floats, covariance: Floats) -> ChiSquaredTest | None:
    """Test that the estimates are all zero, unless their covariance is unknown or singular."""
    se = np.sqrt(covariance.diagonal())
    if not (np.isfinite(covariance).all() and se.all()):
        return None
    correlation, z = covariance / np.outer(se, se), estimates / se
    if np.linalg.eigvalsh(correlation)[0] < 1e-12:
        return None
    return ChiSquaredTest.of(float(z @ np.linalg.solve(correlation, z)), len(z))


def _finite_number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"it holds {text:.30}")
    return number


def _no_model(path: Path) -> InputError:
    return InputError(
        Message("{path}: this is not a saved model; {option.save} writes one", path=path)
    )


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the model is damaged ({cause}); fit and save it again")
