"""Each row's censoring limit: from the user's word, and from a laboratory's `<0.05`."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from cens_sim.datafile.numbers import Column
from cens_sim.datafile.sheet import Sheet
from cens_sim.errors import InputError
from cens_sim.fitting.model import SIGNS
from cens_sim.simulation.censoring import NO_LIMIT

SIDES = {"<": "left", ">": "right"}
ROUNDING = 1e-12  # a response this near its limit, in relative terms, is on it


def censored_side(sheet: Sheet, response: Column, side: str | None) -> str:
    """The side asked for, or else the one that the response's signs show, or else left."""
    for text, sign in response.signed.items():
        if (side := side or SIDES[sign]) != SIDES[sign]:
            cause = f"is censored on the {SIDES[sign]}, but the fit's side is {side}"
            raise response.fault(sheet, text, cause)
    return side or "left"


def resolve(
    sheet: Sheet,
    response: Column,
    y: pd.Series,
    given: pd.Series | None,
    side: str,
    note: Callable[[str], None],
) -> pd.Series:
    """Limits that equal y exactly in the censored rows."""
    flip = SIGNS[side]
    y, marked = flip * y, response.cells[y.index].isin(response.signed.keys())
    if given is None:
        limits = _implied(sheet, response, y, marked, note)
    else:
        limits = (flip * given).mask((flip * given - y).abs() <= ROUNDING * y.abs(), y)
        if differing := int((marked & (limits != y)).sum()):
            note(f"{differing} responses name their own limit, which replaces --limit.")
    limits = limits.mask(marked, y)

    if (beyond := y < limits).any():
        row, word = int(beyond.idxmax()), "below" if side == "left" else "above"
        raise sheet.fault(
            row,
            response.name,
            f"{flip * y[row]:.15g} is {word} its limit, {flip * limits[row]:.15g}, which "
            f"{side}-censoring rules out ({beyond.sum()} such rows). Check --limit and --side",
        )
    if (y == limits).all():
        raise InputError(
            f"{sheet.path}, rows {y.index[0]} to {y.index[-1]}, column '{response.name}': all "
            "responses are censored, so there is nothing to fit"
        )
    if (y > limits).all():
        ties = int((y == y.min()).sum())
        hint = f" {ties} responses equal {flip * y.min():.15g}: is that the limit?" * (ties > 1)
        note(f"No row is censored.{hint}")
    return flip * limits


def _implied(
    sheet: Sheet, response: Column, y: pd.Series, marked: pd.Series, note: Callable[[str], None]
) -> pd.Series:
    """Measured rows take the mildest limit that the file shows."""
    if not marked.any():
        raise InputError(
            f"{sheet.path}: give --limit, since no value of '{response.name}' is written like <0.05"
        )
    limits = pd.Series(y[marked].min(), y.index)
    if y[marked].nunique() > 1:
        note("The limits differ; measured rows are given the mildest. --limit can name a column.")
        limits = limits.mask(y < limits, NO_LIMIT)
    return limits.mask(y == limits, np.nextafter(y, -np.inf))  # measured on the limit: not censored
