"""What the rules may look at, and what the name of a column suggests."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from cens_sim.model.arrays import Flags
from cens_sim.model.response import Response
from cens_sim.regression.data.censoring import Censoring, Recorded
from cens_sim.regression.data.terms import ColumnTerms
from cens_sim.regression.options import FitOptions
from cens_sim.tables.table import Table

ENOUGH_ROWS = 5  # a pattern in fewer rows than this may be chance
MANY_ROWS = 10  # the fewest rows that show the shape of a distribution

_CENSORED = re.compile(
    r"(?i:.*(censor|(non|not|un).?detect).*|(.*[\W_])?(cens?|cnsr|nd|bdl|blq|bql|bloq)"
    r"([\W_].*)?)|.*[a-z\d](ND|BDL|BLQ)|.*Cens?"
)
_SUFFIX = r"([\W_]?(flag|flg|ind|indicator|yn|code))?"
_EVENT = re.compile(
    r"(?i)((.*[\W_])?(event|dead|death|died|fail\w*)"
    rf"|((vital|surv\w*|event|os|pfs|dfs|fu)[\W_])?status){_SUFFIX}"
)
_DETECTED = re.compile(rf"(?i)(.*[\W_]|is)?(detect(ed|ion)?|quantified){_SUFFIX}")
_NON_DETECT = re.compile(r"(?i).*(detect|nd$|bdl|blq|bql|lo[dq]|left|below|less).*")
_DURATION = re.compile(
    r"(?i).*(time|durat|surviv|follow|tenure|spell|lifespan|latency).*"
    r"|(.*[\W_])?(days?|weeks?|months?|years?|yrs|hours?|cycles|age|os|pfs|dfs|tte|los)([\W_].*)?"
)


@dataclass(frozen=True, eq=False)
class TableEvidence:
    """A table and its options, before the rows to fit are chosen.

    Attributes:
        unnamed: The columns that no option names, whether or not they are predictors by default.
    """

    table: Table
    choices: FitOptions
    censoring: Censoring
    recorded: Recorded
    terms: ColumnTerms
    unnamed: Sequence[str]


@dataclass(frozen=True, eq=False)
class RowEvidence(TableEvidence):
    """The same, with the rows that are `kept` and their weighted response, before any log."""

    kept: Flags
    response: Response


def means_censored(name: str) -> bool:
    """Say whether a name, such as `lead_cens`, suggests that "yes" marks a censored row."""
    return bool(_CENSORED.fullmatch(name))


def means_event(name: str) -> bool:
    """Say whether a name, such as `died`, suggests that "yes" marks the end of a lifetime."""
    return bool(_EVENT.fullmatch(name)) and not means_censored(name)


def means_detected(name: str) -> bool:
    """Say whether a name suggests that "yes" marks a result above a laboratory's limit."""
    return bool(_DETECTED.fullmatch(name)) and not means_censored(name)


def means_left_side(name: str) -> bool:
    """Say whether an indicator's name, such as `below_lod`, speaks of a lower limit."""
    return bool(_NON_DETECT.fullmatch(name))


def means_duration(name: str) -> bool:
    return bool(_DURATION.fullmatch(name))
