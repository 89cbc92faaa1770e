"""The table of guesses about a user's data.

A rule looks at the evidence, and yields a message for each thing that it finds. It changes nothing,
and knows of no other rule. `make calibrate` counts the false alarms of each on ordinary files, so
a new rule needs only its function and a line here.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from cens_sim.messages import Message
from cens_sim.regression.data.guesses import indicators, limits, predictors, sides
from cens_sim.regression.data.guesses.evidence import RowEvidence, TableEvidence

Evidence = TypeVar("Evidence", bound=TableEvidence)


@dataclass(frozen=True)
class Guess(Generic[Evidence]):
    """A rule, with the code of its messages. They are warnings, unless it `refuses` the file."""

    code: str
    find: Callable[[Evidence], Iterable[Message]]
    refuses: bool = False


# These come before the search for missing values, since an indicator's blanks would look like them.
ABOUT_THE_TABLE: tuple[Guess[TableEvidence], ...] = (
    Guess("no-censoring", indicators.no_censoring, refuses=True),
    Guess("overlooked-indicator", indicators.overlooked, refuses=True),
    Guess("possible-indicator", indicators.possibly_overlooked),
    Guess("reversed-indicator", indicators.reversed_sense),
    Guess("unnamed-marks", indicators.unnamed_marks),
    Guess("detects-as-events", sides.detects_as_events),
)

ABOUT_THE_ROWS: tuple[Guess[RowEvidence], ...] = (
    Guess("wrong-side", sides.all_on_the_wrong_side),
    Guess("like-follow-up", sides.like_follow_up),
    Guess("both-sides", sides.at_both_extremes),
    Guess("near-limit", limits.next_to_a_limit),
    Guess("pile", limits.piled_at_an_end),
    Guess("code-as-number", limits.code_as_number),
    Guess("response-as-predictor", predictors.copy_of_the_response),
    Guess("limit-as-predictor", predictors.column_of_limits),
    Guess("indicator-as-predictor", predictors.column_of_marks),
    Guess("weights-as-predictor", predictors.survey_weights),
    Guess("label-as-predictor", predictors.labels_of_groups),
)


def apply_rules(rules: Iterable[Guess[Evidence]], evidence: Evidence) -> None:
    """Warn of all that these rules find, or raise an error for the first that refuses the file."""
    for rule in rules:
        for found in rule.find(evidence):
            message = Message("{found}", found=found, code=rule.code)
            if rule.refuses:
                raise evidence.table.error(message)
            evidence.table.messages.warn(message)
