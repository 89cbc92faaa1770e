"""What is noticed when the data contradict the options, and silence when they do not."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibrate import guesses
from cens_sim.errors import InputError
from cens_sim.messages import Message, Messages
from cens_sim.regression.data import dataset
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.data.guesses.rules import Guess
from cens_sim.regression.options import FitOptions
from tests.regression.data.helpers import pattern, read, warnings_of


@pytest.fixture
def lab():
    rng = np.random.default_rng(0)
    x, lod = rng.standard_normal(80), rng.choice([1.0, 1.5, 2.0], 80)
    latent = np.exp(0.6 + 0.5 * x + 0.3 * rng.standard_normal(80))
    return pd.DataFrame({"y": np.maximum(latent, lod), "x": x, "lod": lod, "f": latent <= lod})


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda d: np.log10(d.y).round(2), "in step with the response"),
        (lambda d: 1 / d.y, "in step with the response"),
        (lambda d: d.y.rank(), "in step with the response"),
        (lambda d: np.where(d.f, d.y / 2, d.y), "in step with the response"),
        (lambda d: 1000 * d.lod, "each row's limit"),
        (lambda d: np.where(d.f, "low", "ok"), "give --censored 'z=low'"),
        (lambda d: np.where(d.f, 0, 5 + d.x), "give --censored 'z=0'"),
    ],
)
def test_a_predictor_that_follows_from_the_response_is_named(lab, column, message):
    found = warnings_of(lab.assign(z=column(lab)), censored="f", limit="lod")
    assert message in found
    assert "--exclude 'z'" in found


def test_a_flag_or_a_limit_with_any_name_is_noticed(lab):
    found = warnings_of(lab, limit=1.0)
    assert "give --censored 'f'" in found
    assert "give --limit 'lod'" in found


def test_a_flag_that_may_be_the_wrong_way_round_is_noticed(lab):
    detected = lab[["y", "x"]].assign(detected=~lab.f)
    assert "give --event 'detected'" in warnings_of(detected, censored="detected")
    times = {"y": np.minimum(lab.y, 2.5), "f": lab.y > 2.5}
    assert "--side right?" in warnings_of(times, censored="f")


@pytest.mark.parametrize("name", ["detected", "detect_flag", "DetectFlag", "is_detected"])
def test_a_column_of_detects_is_led_to_the_left_side(lab, name):
    data = lab[["y", "x"]].assign(**{name: np.where(lab.f, "N", "Y")})
    with pytest.raises(InputError, match=f"perhaps --event '{name}' --side left"):
        read(data)
    assert f"give --event '{name}' --side left" in warnings_of(data, limit=1.0)
    assert "give --side left" in warnings_of(data, event=name)
    assert warnings_of(data, event=name, side="left") == ""
    assert read(data, event=name, side="left").below.tolist() == lab.f.tolist()


@pytest.mark.parametrize("name", ["cens", "CNSR", "non_detect", "undetected", "not.detected"])
def test_a_column_of_censored_rows_is_not_taken_for_events(lab, name):
    data = lab[["y", "x"]].assign(**{name: 1 * lab.f})
    with pytest.raises(InputError, match=f"perhaps --censored '{name}'"):
        read(data)
    assert f"give --censored '{name}'" in warnings_of(data, event=name)
    assert warnings_of(data, censored=name) == ""


def test_many_estimated_results_below_their_limit_are_measured():
    data = {"y": [2, 0.5, 1.5, 3, 4], "f": ["U", "J", "J", "", ""], "rl": [2] * 5}
    assert pattern(read(data, censored="f=U", limit="rl")) == "<===="
    assert "in 2 rows" in warnings_of(data, censored="f=U", limit="rl")


def test_with_no_row_censored_a_dummy_that_marks_ties_is_no_flag(lab):
    data = lab[["y", "x"]].assign(mutation=1 * lab.f)
    assert "flag" not in warnings_of(data, limit=0.9)


def test_a_flag_that_disagrees_with_the_limits_is_noticed():
    columns = {"y": [1, 2, 5, 5], "f": [1, 0, 0, 0]}
    assert "2 responses are on the right limit" in warnings_of(
        columns, censored="f", lower=1, upper=5
    )
    found = warnings_of(columns | {"lod": [0.5, 1, 1, 1]}, censored="f", limit="lod")
    assert "from row 1, the response is not below its limit in 'lod'" in found


def test_losing_one_kind_of_row_is_never_suggested(lab):
    for rows, word in ((lab.f, "censored"), (~lab.f, "measured")):
        gaps = lab.assign(z=lab.x.mask(rows) ** 2)
        for drop in (False, True):
            with pytest.raises(InputError, match=f"{word} rows.*--exclude 'z'$") as raised:
                read(gaps, censored="f", limit="lod", drop_incomplete=drop)
            assert "--drop-incomplete" not in str(raised.value)


@pytest.mark.parametrize("noise", [0, 0.01, 1])
@pytest.mark.parametrize("rows", [20, 60, 400])
def test_a_strong_predictor_raises_no_alarm(rows, noise):
    for seed in range(6):
        rng = np.random.default_rng([seed, rows])
        x = rng.standard_normal(rows) if seed % 2 else rng.integers(-6, 15, rows) / 5
        limit = rng.standard_normal(rows) if seed % 3 == 0 else np.zeros(rows)
        y = np.maximum(limit, 3 * x + noise * rng.standard_normal(rows))
        dummies = {name: rng.integers(0, 2, rows) for name in ("status", "flag", "event")}
        assert warnings_of({"y": y, "x": x, "c": limit} | dummies, limit="c") == ""


@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("affairs.csv", FitOptions("affairs", 0.0)),
        ("mroz.csv", FitOptions("hours", 0.0, exclude=["participation", "wage"])),
        ("hiv.csv", FitOptions("3TC", 2.30102999566398, "right")),
        ("pension.csv", FitOptions("pctstck", lower=0.0, upper=100.0, drop_incomplete=True)),
    ],
)
def test_ordinary_files_raise_no_alarm(public_data, name, choices):
    load_dataset(public_data(name), choices, messages := Messages())
    assert messages.warnings == []


def follow_up(seed, rows=120):
    rng = np.random.default_rng(seed)
    time, end = rng.weibull(1.5, rows) * 200, rng.uniform(0, rng.choice([300, 600, 1200]), rows)
    return {"y": np.ceil(np.minimum(time, end)), "f": end < time}


def non_detects(seed, rows=120):
    """A laboratory's results, with a few limits or with one for each sample."""
    rng = np.random.default_rng(seed)
    latent = np.exp(rng.normal(rng.choice([0, 1]), 1, rows))
    limit = rng.choice([0.5, 1, 2], rows) if seed % 2 else 0.6 * np.exp(rng.normal(0, 0.2, rows))
    return {"y": np.maximum(latent, limit).round(2), "f": latent < limit}


@pytest.mark.parametrize("seed", range(10))
def test_an_assumed_side_is_checked_against_the_values(seed):
    times, results = follow_up(seed), non_detects(seed)
    assert "--side right" in warnings_of(times, censored="f")
    assert warnings_of(times, censored="f", side="right") == ""
    assert warnings_of(times | {"f": ~times["f"]}, event="f") == ""
    assert warnings_of(results, censored="f") == ""


def test_follow_up_that_ends_at_a_few_times_is_noticed():
    rng = np.random.default_rng(0)
    time, end = rng.weibull(1.3, 200) * 60, rng.choice([30, 60, 120], 200)
    assert "--side right" in warnings_of(
        {"y": np.minimum(time, end), "f": end < time}, censored="f"
    )


def test_limits_that_vary_widely_raise_no_alarm_if_they_are_given():
    rng = np.random.default_rng(0)
    latent, limit = np.exp(rng.normal(size=(2, 200)))
    columns = {"y": np.maximum(latent, limit), "f": latent < limit, "lod": limit}
    assert warnings_of(columns, censored="f", limit="lod") == ""


@pytest.mark.parametrize(("side", "sign", "mark"), [("left", 1, "<"), ("right", -1, ">")])
def test_diluted_samples_raise_no_alarm(side, sign, mark):
    rng = np.random.default_rng(0)
    latent, limit = np.exp(rng.normal(0, 0.4, 100)), rng.choice([0.5, 0.5, 0.5, 5, 50], 100)
    y, lod, f = sign * np.maximum(latent, limit), sign * limit, latent < limit
    options = {"censored": "f", "side": side}
    assert warnings_of({"y": y, "f": f, "lod": lod}, limit="lod", **options) == ""
    written = [f"{mark * int(censored)}{value}" for value, censored in zip(y, f, strict=True)]
    assert warnings_of({"y": written, "f": f}, **options) == ""
    assert warnings_of({"y": y, "f": np.where(f, mark, "")}, **options) == ""
    assert warnings_of({"y": y, "f": f}, **options) == ""


@pytest.mark.parametrize(("side", "sign"), [("left", 1), ("right", -1)])
def test_a_limit_that_only_repeats_the_response_does_not_show_the_side(side, sign):
    y = sign * np.minimum(np.arange(1.0, 21), 12)
    columns = {"y": y, "f": sign * y == 12}
    for useless in (np.where(columns["f"], y, np.nan), y):
        found = warnings_of(columns | {"lod": useless}, censored="f", side=side, limit="lod")
        assert "Should it be --side" in found


def test_a_few_censored_times_are_known_by_the_responses_name():
    days = {"days": [3, 9, 12, 20, 31, 40, 44, 60], "f": [0, 0, 1, 0, 0, 1, 0, 0]}
    assert "--side right" in warnings_of(days, formula="days ~ x", censored="f")
    assert warnings_of(days, formula="days ~ x", censored="f", side="left") == ""


@pytest.fixture
def both():
    y = np.clip(np.random.default_rng(0).normal(1, 1, 100).round(2), 0.3, 1.8)
    return pd.DataFrame({"y": y, "f": np.select([y == 0.3, y == 1.8], ["L", "H"], "")})


def test_flagged_rows_at_both_extremes_are_noticed(both):
    for side in (None, "left", "right"):
        assert "--below 'f=L' --above 'f=H'" in warnings_of(both, censored="f=L,H", side=side)
    one_mark = both.assign(f=both.f != "")
    assert "--lower and --upper" in warnings_of(one_mark, censored="f")
    assert warnings_of(one_mark, censored="f", lower=0.3, upper=1.8) == ""
    assert warnings_of(both, below="f=L", above="f=H") == ""


def test_a_limit_among_the_measured_values_is_no_cap(both):
    inner = both.assign(y=both.y.mask(both.f == "H", 1.0))
    assert warnings_of(inner, censored="f=L,H") == ""


def test_a_limit_that_was_missed_or_mistyped_is_noticed(both):
    values = both[["y"]]
    assert "equal 1.8, and none is censored there" in warnings_of(values, limit=0.3)
    assert "equal 1.8, and none is censored there" in warnings_of(both, below="f=L")
    assert "give it as --lower" in warnings_of(values, lower=0.2, upper=1.8)
    assert "no row is censored" in warnings_of(values, limit=0.03)
    jitter = 1e-7 * np.random.default_rng(1).random(100) * (both.f == "L")
    assert "next to their lower limit" in warnings_of(
        values.add(jitter, axis=0), lower=0.3, upper=1.8
    )
    assert warnings_of(values, lower=0.3, upper=1.8) == ""


@pytest.mark.parametrize("rows", [30, 300, 5000])
def test_skew_ties_and_rounding_raise_no_alarm(rows):
    rng = np.random.default_rng(rows)
    for y in (
        np.exp(4 * rng.normal(size=rows)) * (rng.random(rows) < 0.7),
        np.maximum(rng.standard_cauchy(rows), 0),
        rng.poisson(1.5, rows),
        rng.negative_binomial(0.5, 0.05, rows),
        np.maximum(rng.normal(-0.84, 1, rows), 0).round(1),
        rng.binomial(10, 0.15, rows),
    ):
        assert warnings_of({"y": y}, limit=0) == ""
        assert read({"y": y}, limit=0).below.tolist() == (y == 0).tolist()


@pytest.mark.parametrize(
    ("marks", "options", "doubtful"),
    [
        ([-1, 0, 1, 2], {"below": "f=-1", "above": "f=1"}, "'2'"),
        ([2, 1, 0, 3], {"below": "f=2", "above": "f=0"}, "'1', '3'"),
        ([1, 0, 0, 2], {"censored": "f=1"}, "'2'"),
        (["U", "", "ND", "J"], {"censored": "f=U"}, "'ND'"),
        (["L", "exact", "R", "interval"], {"below": "f=L", "above": "f=R"}, "'interval'"),
        (["U", "", "J", "E"], {"censored": "f=U"}, None),
        ([0, 1, 2, 1], {"censored": "f=0", "side": "right"}, None),
        ([0, 1, 2, 1], {"event": "f=2"}, None),
        ([2, 1, 1, 2], {"censored": "f=2"}, None),
    ],
)
def test_a_mark_that_no_option_names_is_not_taken_as_measured_in_silence(marks, options, doubtful):
    found = warnings_of({"y": [1, 2, 3, 4], "f": marks}, **options)
    assert f"no option names {doubtful} in 'f'" in found if doubtful else found == ""


@pytest.mark.parametrize(
    ("low", "high", "code"),
    [
        ([0, 5, 20, 100], [5, 20, 100, 999], "999"),
        ([0, 5, 20, 40], [5, 20, 40, 99.9], "99.9"),
        ([0, 5, 20, 100], [5, 20, 100, 1e6], "1000000"),
        ([-9, 5, 20, 100], [5, 20, 100, 500], "-9"),
        ([3, 5, 20, 9999], [3, 5, 20, 9999], "9999"),
        ([0, 100, 250, 500], [99, 249, 499, 999], None),
        ([0, 1, 10, 100], [1, 10, 100, 1000], None),
        ([0, 5, 20, 100], [5, 20, 100, None], None),
        ([90, 93, 97, 99], [90, 93, 97, 99], None),
    ],
)
def test_a_code_for_an_open_end_or_a_missing_value_is_noticed(low, high, code):
    found = warnings_of({"a": low, "b": high}, between=["a", "b"])
    assert f"has {code} in 1 row" in found if code else found == ""


@pytest.mark.parametrize("dropouts", [3, 12, 40])
def test_early_dropouts_and_tied_times_raise_no_alarm(dropouts):
    times = np.concatenate([np.full(dropouts, 2), np.full(15, 1), 3 + np.arange(80) * 1.5])
    died = np.arange(len(times)) >= dropouts
    assert warnings_of({"y": times, "d": died}, event="d") == ""
    assert warnings_of({"y": times[times > 1], "died": died[times > 1]}, event="died") == ""


def test_a_lower_limit_does_not_turn_deaths_to_the_left_in_silence():
    columns = {"days": [3, 9, 12, 20, 31], "died": [1, 0, 1, 1, 0]}
    assert "leave out --lower" in warnings_of(columns, formula="days ~ x", event="died", lower=0)


def test_a_warning_is_a_record_of_its_rule_and_its_rows():
    columns = {"y": [1, 2, 3, 4], "f": [1, 0, 2, 2]}
    read(columns, messages := Messages(), censored="f=1")
    (warning,) = messages.warnings
    assert (warning.code, warning.terms, warning.rows) == ("unnamed-marks", ("f",), (3, 4))


@pytest.mark.parametrize("log", [False, True])
def test_a_cause_with_almost_no_noise_is_no_copy_and_no_limit(log):
    x = np.linspace(1, 4, 30)
    latent = x + np.random.default_rng(0).normal(0, 0.003, 30)
    columns = {"y": np.exp(latent) if log else latent, "x": x}
    assert warnings_of(columns, formula="y ~ x", log=log) == ""
    assert warnings_of(columns, formula="y ~ x", log=log, upper=3, clip=True) == ""


def test_a_new_rule_is_scored_for_false_alarms_with_no_new_code(monkeypatch):
    noisy = Guess("always", lambda evidence: [Message("a guess.")])
    monkeypatch.setattr(dataset, "ABOUT_THE_ROWS", (noisy,))
    for job in list(guesses.jobs(seed=0, effort=0.005))[::4]:
        total, *each = job()
        assert total.errors == total.trials > 0
        assert [tally.case for tally in each if tally.errors] == [f"always, on {total.case}"]
