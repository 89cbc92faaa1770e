"""Saving a model as JSON, and reading it back without running any code.

A file has the lowest version whose readers cannot misread it. Readers ignore the keys that they do
not know, so only what changes the predictions needs a new version.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from cens_sim.errors import InputError
from cens_sim.estimators.estimate import INTERCEPT, Estimate, Intervals
from cens_sim.files import check_bytes, decode, write_text
from cens_sim.messages import Messages
from cens_sim.model.arrays import Floats
from cens_sim.regression.options import LOG_FORMS
from cens_sim.regression.result import (
    INTERCEPT_NAME,
    DataSummary,
    IntervalTable,
    LocalFit,
    Result,
    finite,
)
from cens_sim.tables.spelling import fold
from cens_sim.version import __version__

FORMAT = "cens-sim model"
VERSION = 2  # the highest that can be read
MOST_COVARIANCE_TERMS = 1000  # a larger matrix is not saved

Model = TypeVar("Model", bound=Result)


@dataclass(frozen=True)
class _Saved:
    """The contents of a file. Its fields, and those of the dataclasses in it, are the format."""

    data: DataSummary
    method: str
    quantile: float
    intercept: float
    coefficients: dict[str, float]
    lam: float | None
    cross_validated: bool
    objective: float | None
    status: str
    gap: float | None = None
    starts: tuple[int, int] | None = None
    sigma: float | None = None
    loglik: float | None = None
    marginal_effects: dict[str, float] | None = None
    t_noise: tuple[float, float] | None = None
    inclusion: dict[str, float] | None = None
    intervals: IntervalTable | None = None
    local_fit: LocalFit | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The first release wrote none of the rest.
    distribution: str | None = None
    meaning: str | None = None
    aic: float | None = None
    bic: float | None = None
    null_loglik: float | None = None
    scale_coefficients: dict[str, float] | None = None
    scale_origin: dict[str, float] | None = None
    scale_intervals: IntervalTable | None = None
    covariance: list[list[float | None]] | None = None  # in the order of `intervals`


def save(model: Result, path: Path) -> None:
    header = {"format": FORMAT, "version": _version_needed(model), "saved_by": __version__}
    saved = header | {"model": contents(model)}
    write_text(path, json.dumps(saved, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def contents(model: Result) -> dict[str, Any]:
    """Return everything about the model that is saved, as JSON's types."""
    fit, scale, covariance = model.estimate, model.data.scale, model.covariance_matrix
    own: dict[str, Any] = {
        "notes": tuple(model.messages.notes),
        "warnings": tuple(model.messages.warnings),
        "null_loglik": finite(fit.null_loglik),
        "scale_coefficients": _by_name(fit.scale_coef, scale.names) if scale else None,
        "scale_origin": _by_name(fit.scale_origin, scale.names) if scale else None,
        "covariance": None,
    }
    if covariance is not None and len(covariance) <= MOST_COVARIANCE_TERMS:
        own["covariance"] = [list(map(finite, row)) for row in covariance.tolist()]
    shared = {f.name: getattr(model, f.name) for f in fields(_Saved) if f.name not in own}
    return asdict(_Saved(**shared, **own))


def _version_needed(model: Result) -> int:
    """Return 1 if the first release would predict correctly from this model, and otherwise 2."""
    data, censoring = model.data, model.data.censoring
    levels = [predictor.levels for predictor in data.predictors]
    is_newer = (
        data.formula
        or data.scale
        or not data.predictors
        or any((censoring.below, censoring.above, censoring.between, data.in_intervals))
        or model.estimate.distribution not in (None, "normal")
        or any(len(set(map(fold, names))) < len(names) for names in levels)  # such as AA and Aa
    )
    return 2 if is_newer else 1


def load(path: Path, kind: type[Model]) -> Model:
    """Read a saved model as an instance of `kind`, or raise an `InputError` that says why not."""
    text = json.dumps(_read_json(path).get("model"))
    try:
        return _as_model(TypeAdapter(_Saved).validate_json(text, strict=True), kind)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, ("model", *first["loc"])))
        raise _damaged(path, f"{place}: {first['msg']}") from None
    except InputError as error:
        raise _damaged(path, str(error).splitlines()[0]) from None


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


def _as_model(saved: _Saved, kind: type[Model]) -> Model:
    """Rebuild the model, having checked that the parts of the file agree with each other."""
    for design in filter(None, (saved.data.design, saved.data.scale)):
        design.check()
    scales = [1.0 if saved.sigma is None else saved.sigma, *(saved.t_noise or ())]
    if not 0 < saved.quantile < 1 or min(scales) <= 0:
        raise InputError("its quantile or its σ is out of range")
    distribution = saved.distribution or ("normal" if saved.sigma else None)
    return kind(
        saved.data,
        saved.method,
        saved.quantile,
        _as_estimate(saved, distribution and LOG_FORMS.get(distribution, distribution)),
        Messages(notes=list(saved.notes), warnings=list(saved.warnings)),
        saved.cross_validated,
        distribution,
        saved.meaning,
        saved.marginal_effects,
        saved.aic,
        saved.bic,
    )


def _as_estimate(saved: _Saved, distribution: str | None) -> Estimate:
    from cens_sim.model.distributions import find_distribution

    names, scale, origin = saved.data.terms, saved.data.scale, saved.scale_origin
    intervals = _as_intervals(saved.intervals, names, saved.covariance) if saved.intervals else None
    if intervals and scale and saved.scale_intervals:
        intervals = replace(
            intervals, scale=_as_intervals(saved.scale_intervals, scale.names, None)
        )
    return Estimate(
        _in_order(saved.coefficients, names),
        saved.status,
        saved.intercept,
        lam=saved.lam,
        objective=saved.objective,
        gap=saved.gap,
        starts=saved.starts,
        sigma=saved.sigma,
        loglik=saved.loglik,
        t_noise=saved.t_noise,
        inclusion=None if saved.inclusion is None else _in_order(saved.inclusion, names),
        intervals=intervals,
        distribution=distribution and find_distribution(distribution).name,
        scale_coef=_in_order(saved.scale_coefficients or {}, scale.names) if scale else None,
        scale_origin=_in_order(origin, scale.names) if scale and origin else None,
        null_loglik=saved.null_loglik,
        local=_as_local_estimate(saved.local_fit, names) if saved.local_fit else None,
    )


def _as_local_estimate(fit: LocalFit, names: Sequence[str]) -> Estimate:
    coef = _in_order(fit.coefficients, names)
    return Estimate(coef, intercept=fit.intercept, objective=fit.objective)


def _as_intervals(
    table: IntervalTable, names: Sequence[str], covariance: list[list[float | None]] | None
) -> Intervals:
    places = {name: place for place, name in enumerate(names)} | {INTERCEPT_NAME: INTERCEPT}
    size = len(table.terms)
    is_square = covariance is None or {len(covariance), *map(len, covariance)} == {size}
    if not (table.terms.keys() <= places.keys() and is_square):
        raise InputError("its intervals are not those of its predictors")
    rows = [(row.estimate, row.se, row.low, row.high) for row in table.terms.values()]
    estimate, se, low, high = np.array(rows, float).reshape(size, 4).T  # None becomes NaN
    terms = tuple(places[name] for name in table.terms)
    matrix = None if covariance is None else np.array(covariance, float).reshape(size, size)
    return Intervals(table.method, table.level, terms, estimate, se, low, high, table.notes, matrix)


def _by_name(values: Floats | None, names: Sequence[str]) -> dict[str, float] | None:
    return None if values is None else dict(zip(names, values.tolist(), strict=True))


def _in_order(values: dict[str, float], names: Sequence[str]) -> Floats:
    """Return the values in the order of `names`, which must be exactly their keys."""
    if sorted(values) != sorted(names):
        raise InputError("its coefficients are not those of its predictors")
    return np.array([values[name] for name in names], float)


def _finite_number(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"it holds {text:.30}")
    return number


def _no_model(path: Path) -> InputError:
    return InputError(f"{path}: this is not a saved model; `cens-sim fit --save` writes one")


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the model is damaged ({cause}); fit and save it again")
