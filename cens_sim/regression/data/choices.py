"""The options that say what a table means."""

from collections.abc import Sequence
from dataclasses import dataclass

from cens_sim.errors import InputError
from cens_sim.regression.data.censoring import Given
from cens_sim.regression.data.formula import first_column
from cens_sim.tables.spelling import DECIMAL

# Each entry is an option, the options that cannot be given with it, and the reason.
_EXCLUSIVE = (
    ("censored", ["event"], "each is the other's opposite"),
    ("below", ["censored", "event", "side"], "--below says which rows are censored, and the side"),
    ("above", ["censored", "event", "side"], "--above says which rows are censored, and the side"),
    ("weights", ["sampling_weights"], "the first counts rows, and the second is a survey's"),
    ("formula", ["predictors"], "the formula names the predictors"),
    (
        "between",
        ["response", "limit", "side", "lower", "upper", "censored", "event", "below", "above"],
        "the two ends say all that is known of each value",
    ),
)


@dataclass(frozen=True)
class Choices:
    """The options of `cens-sim fit` that say what a table means, under the same names."""

    response: str | None = None
    limit: Given = None
    side: str | None = None
    lower: Given = None
    upper: Given = None
    censored: str | None = None
    event: str | None = None
    below: str | None = None
    above: str | None = None
    between: Sequence[str] | None = None
    log: bool = False
    weights: str | None = None
    sampling_weights: str | None = None
    cluster: str | None = None
    formula: str | None = None
    predictors: Sequence[str] | None = None
    exclude: Sequence[str] = ()
    categorical: Sequence[str] = ()
    scale: Sequence[str] | None = None
    drop_incomplete: bool = False
    decimal: str | None = None
    sheet: str | None = None
    clip: bool = False

    def __post_init__(self) -> None:
        if self.side not in (None, "left", "right"):
            raise InputError(f"--side must be left or right, not {self.side!r}")
        if self.decimal not in (None, *DECIMAL):
            raise InputError(f"--decimal must be a point or a comma, not {self.decimal!r}")
        if self.between is not None and len(self.between) != 2:
            raise InputError("--between needs two columns, the low end and then the high end")
        for option, others, reason in _EXCLUSIVE:
            for other in others:
                if getattr(self, option) is not None and getattr(self, other) is not None:
                    other = other.replace("_", "-")
                    raise InputError(f"give --{option} or --{other}, not both: {reason}")
        if self.limit is not None and (self.lower is not None or self.upper is not None):
            raise InputError("give --limit and --side, or else --lower and --upper")
        if self.limit is not None and self.below is not None and self.above is not None:
            raise InputError("with both --below and --above, the limits are --lower and --upper")
        if self.side and (self.upper if self.side == "left" else self.lower) is not None:
            raise InputError("--lower and --upper say the side, so leave out --side")
        if self.response is None and self.between is None and self.formula is None:
            raise InputError("name the response with --response, --formula or --between")

    @property
    def states_a_model(self) -> bool:
        """Whether an option such as `formula` specifies the model."""
        return bool(self.formula or self.between or self.scale)

    @property
    def known_column(self) -> str:
        """Return the name of a column that the data must have, such as the response.

        It is used to tell the file's header row from any titles above it.
        """
        return (
            self.between[0] if self.between else self.response or first_column(self.formula or "")
        )
