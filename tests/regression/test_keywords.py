"""Messages name keywords in Python, and flags on the command line."""

import inspect

import click
import pytest

from cens_sim import fit_data
from cens_sim.cli.fit import fit
from cens_sim.regression.request import SWITCHES, with_keywords
from tests.regression.helpers import CASES, run


@pytest.mark.parametrize(
    ("command", "python"),
    [
        ("--drop-incomplete leaves them out", "drop_incomplete=True leaves them out"),
        ("give --censored 'code=1' --side left.", "give censored='code=1', side='left'."),
        ("--side must be left or right", "`side=` must be left or right"),
        ("use --method Peng-Huang or --lam 0.", "use method='Peng-Huang' or lam=0."),
        ("try --method t-select, or --lam cv", "try method='t-select', or lam='cv'"),
        ("--method: unknown name", "`method=`: unknown name"),
        ("(--distribution t:2.5)", "(distribution='t:2.5')"),
        ("--distribution takes a name", "`distribution=` takes a name"),
        ("--lower -1e-05 is near", "lower=-1e-05 is near"),
        ("give --below code=-1 --between low,high.", "give below='code=-1', between='low,high'."),
        ("a row's limit needs --limit, or it's lost", "a row's limit needs `limit=`, or it's lost"),
        ("'a --log' is no column; --exclude '--x'", "'a --log' is no column; exclude='--x'"),
        ("`cens-sim fit --save` writes a--b", "`cens-sim fit --save` writes a--b"),
    ],
)
def test_a_flag_becomes_its_keyword(command, python):
    assert with_keywords(command) == python


def test_every_flag_is_a_keyword_of_fit_data():
    options = {o.name: o for o in fit.params if isinstance(o, click.Option) and o.name != "as_json"}
    assert set(options) == set(inspect.signature(fit_data).parameters) - {
        "data",
        "progress",
        "unpenalized",
    }
    assert {name for name, option in options.items() if option.is_flag} == SWITCHES


def test_an_error_names_what_its_reader_can_type():
    file = CASES / "flag-column.csv"
    assert "--censored 'lead_cens'" in run(file, "--response lead", status=2).stderr
    with pytest.raises(ValueError, match=" censored='lead_cens'") as raised:
        fit_data(file, "lead")
    assert "--" not in str(raised.value)
