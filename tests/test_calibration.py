"""A slice of `make calibrate`, and signs that the whole would notice what it should."""

import inspect
import itertools
from dataclasses import astuple

import pytest

from benchmarks.calibrate import cases, fits
from benchmarks.calibrate.__main__ import all_jobs, faults
from benchmarks.calibrate.cases import Case
from cens_sim import fit_data
from cens_sim.estimators import precision
from cens_sim.estimators.estimate import Data

PARTS = ["derived", "fits", "guesses", "verdicts"]
# The keywords of `fit_data` that the cases use without listing them as options; those that only say
# how a file spells its data, or which files to write; and those that only trade time or width.
IN_THE_CASES = "data formula between lower upper event weights sampling_weights cluster method"
IN_THE_CASES += " distribution intervals unpenalized"
OF_FILES = "response limit side censored below above predictors exclude categorical drop_incomplete"
OF_FILES += " decimal sheet table plot diagnostics curves by fitted save progress"
OF_EFFORT = "budget level seed"


@pytest.mark.parametrize("part", PARTS)
def test_a_slice_of_the_calibration_finds_no_fault(part):
    tallies = [tally for job in all_jobs(1, 0.01, [part]) for tally in job()]
    assert sum(tally.trials for tally in tallies) > 50
    assert faults(tallies) == []


def test_every_option_of_a_fit_is_in_the_cross():
    crossed = {keyword for keywords in cases.OPTIONS.values() for keyword in keywords}
    excused = f"{IN_THE_CASES} {OF_FILES} {OF_EFFORT}".split()
    assert set(inspect.signature(fit_data).parameters) == crossed | set(excused)


def test_every_pair_of_values_meets():
    narrowed = {"method": ["Tobit", "CL"], "option": ["none", "robust"], "distribution": ["t"]}
    rows = [astuple(case) for case in cases.cross(3, **narrowed)]
    values = list((cases.FACTORS | narrowed).values())
    for i, j in itertools.combinations(range(len(values)), 2):
        assert {(row[i], row[j]) for row in rows} == set(itertools.product(values[i], values[j]))


def found(case, replicates):
    return {tally.claim for tally in faults(fits.run(case, 1, replicates))}


def test_it_catches_a_sandwich_that_is_referred_to_the_normal_distribution(monkeypatch):
    monkeypatch.setattr(precision.Leverage, "allowance", lambda *_: precision.Allowance())
    assert fits.P_VALUE in found(Case("Tobit", clusters="balanced", predictors="rare level"), 15)


def test_it_catches_a_fit_of_zero_to_data_with_no_measured_row(monkeypatch):
    monkeypatch.setattr(Data, "is_blank", property(lambda data: not data.response.measured.any()))
    case = Case("Tobit-lasso", "normal", "no penalty", "interval", 1.0, signal="300 σ")
    assert fits.FAR_OUT in found(case, 3)


def test_it_catches_a_huge_cell_that_hides_a_slope(monkeypatch):
    monkeypatch.setattr("cens_sim.solvers.likelihood.tobit.hidden_cells", lambda *_: ())
    assert fits.OPTIMAL in found(Case("Tobit", predictors="huge code", rows=2000), 1)
