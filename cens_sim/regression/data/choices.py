"""The options that say what a table means."""

from cens_sim.regression.data.formula import first_column
from cens_sim.regression.options import FitOptions


class Choices(FitOptions):
    """The former name of `FitOptions`."""


def known_column(choices: FitOptions) -> str:
    """Return the name of a column that the data must have, such as the response.

    It is used to tell the file's header row from any titles above it.
    """
    if choices.between:
        return choices.between[0]
    return choices.response or first_column(choices.formula or "")


FitOptions.known_column = property(known_column)  # type: ignore[attr-defined]
