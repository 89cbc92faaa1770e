"""A fitted model in words: the report that is printed."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from tabulate import tabulate

from cens_sim.estimators.estimate import Check, ChiSquaredTest, Estimate
from cens_sim.model.distributions import find_distribution
from cens_sim.regression.data.design import Predictor
from cens_sim.regression.options import LOG_FORMS
from cens_sim.regression.result import (
    INTERCEPT_NAME,
    DataSummary,
    Interval,
    IntervalTable,
    Limits,
    Result,
)
from cens_sim.wording import listed

RATIO = "Ratio, exp(β)"
HAZARD_RATIO = "Hazard ratio"
PICKED = "(selected)"  # in place of the p-value of a term that the data selected
WIDTH = 100
LABEL_WIDTH = 16
USEFUL_GAP = 0.2  # a larger relative gap to the objective's lower bound says nothing about the fit
LIKELY = 0.1  # a predictor that was not chosen is listed if its inclusion probability is this high


def describe_data(data: DataSummary) -> str:
    """Return the first lines of the report, which say how the data were understood."""
    censoring, response = data.censoring, response_name(data)
    if flag := censoring.flag:
        response += f", with {'events' if flag.is_event else 'censoring'} marked in {flag.column}"
    elif flags := [flag.column for flag in censoring.flags]:
        response += f", with censoring marked in {' and '.join(dict.fromkeys(flags))}"
    sides = {"lower": data.lower, "upper": data.upper}
    limits = [
        f"{word} {_describe_limits(side, censoring.log)}"
        for word, side in sides.items()
        if side.shown
    ]
    if data.censored and not (data.limits_known or data.in_intervals or censoring.between):
        limits.append("not given for the measured rows")
    return _facts(
        ("Response", response),
        ("Rows", f"{data.rows:,}, of which {censored_rows(data)}"),
        ("Limits", "; ".join(limits)),
        ("Weights", describe_weights(data)),
        ("Clusters", data.cluster),
        ("Formula", data.formula.text if data.formula else None),
        ("Predictors", listed(map(_describe_predictor, data.predictors), 30) or "none"),
        ("Scale", listed(data.scale.groups, 30) if data.scale else None),
    )


def response_name(data: DataSummary) -> str:
    name = data.censoring.response
    return f"log({name})" if data.censoring.log else name


def describe_weights(data: DataSummary) -> str | None:
    if data.counted:
        return "{}, which total {:,.10g}, of which {:,.10g} are censored".format(
            data.weights, *data.counted
        )
    return data.weights and data.weights + data.sampling_weights * " (sampling weights)"


def censored_rows(data: DataSummary) -> str:
    if not data.censored:
        return "none is censored"
    if data.side != "both" and not data.in_intervals:
        return f"{data.censored:,} are {data.side}-censored"
    kinds = [f"{data.lower.censored:,} on the left", f"{data.upper.censored:,} on the right"]
    if data.in_intervals:
        kinds.append(f"{data.in_intervals:,} in an interval")
    return f"{data.censored:,} are censored: {', '.join(kinds[:-1])} and {kinds[-1]}"


def _describe_predictor(predictor: Predictor) -> str:
    if predictor.kind == "category":
        return f"{predictor.column} ({len(predictor.levels)} levels)"
    return f"{predictor.column} (years)" if predictor.kind == "date" else predictor.column


def _describe_limits(limits: Limits, is_log: bool) -> str:
    shown = [f"{math.exp(limit) if is_log else limit:.8g}" for limit in limits.shown]
    if limits.distinct > len(shown):
        return f"from {shown[0]} to {shown[-1]} ({limits.distinct:,} values)"
    return ", ".join(shown)


def describe_fit(model: Result) -> str:
    """Return the printed report of a fit: its estimates first, and then how well it fits."""
    intervals = model.intervals
    parts = [
        _facts(("Method", describe_method(model)), ("Distribution", describe_distribution(model)))
    ]
    if not shows_all_estimates(intervals, model):
        nonzero = sum(map(bool, model.coefficients.values()))
        parts.append(_coefficient_text(model))
        parts.append(f"{nonzero} of {len(model.coefficients)} coefficients are not zero.")
    if intervals:
        parts[-1] += ("\n\n" if parts[1:] else "\n") + _facts(("Intervals", intervals.method))
        parts += _inference(model, intervals)
    # After a log, ratios say more than an effect on the mean of the log.
    effects = None if model.data.censoring.log else model.marginal_effects
    if effects:
        parts.append(_effect_table(model, effects))
    parts += [_figures_of_fit(model), _facts(*_checks(model.checks))]

    explanations = [*(intervals.notes if intervals else ()), about_tests(model)]
    explanations += [about_criteria(model), describe_meaning(model)]
    explanations += _about_effects(model) if effects else ()
    parts.append(_paragraphs(explanations))
    return "\n\n".join(filter(None, parts))


def _about_effects(model: Result) -> Iterator[str]:
    if model.effects_are_slopes:
        yield (
            "These marginal effects are from an older release, and are right only for a number "
            "that acts through one plain term. Fit again for the others."
        )
    else:
        yield (
            "A marginal effect is the average change in the mean of the response as recorded: per "
            "unit of a number, or from a category's reference level."
        )
    if not model.data.limits_known:
        yield "Here it depends on a stand-in for the measured rows' limits."


def _figures_of_fit(model: Result) -> str:
    """Lay out σ and the likelihood, and the solver's figures where they tell the user something.

    A likelihood's maximum is proved as a rule, and a sampler has no objective to prove anything
    of. The objective itself serves only to compare this fit with another.
    """
    is_routine = model.objective is None or (model.sigma and model.status == "optimal")
    is_compared = model.local_fit or model.status == "budget"
    lam = formatted(model.lam or None) + model.cross_validated * ", by cross-validation"
    return _facts(
        ("σ", "" if model.data.scale else describe_sigma(model)),
        ("Shape, 1/σ", _with_interval(model.shape, model) if model.shape else None),
        ("Log-likelihood", formatted(model.loglik, ".4f")),
        ("AIC", formatted(model.aic, ".4f")),
        ("BIC", formatted(model.bic, ".4f")),
        ("λ", lam),
        ("Objective", formatted(model.objective, ".8g") if is_compared else None),
        ("Status", None if is_routine and not is_compared else describe_status(model.estimate)),
    )


def describe_sigma(model: Result, style: str = ".6g") -> str:
    if model.estimate.distribution == "standard-extreme":
        return "1 (fixed)"
    if model.sigma_interval and shows_all_estimates(model.intervals, model):
        return _with_interval(model.sigma_interval, model, style)
    return formatted(model.sigma, style)


def _with_interval(row: Interval, model: Result, style: str = ".6g") -> str:
    assert model.intervals
    se, low, high = (formatted(number, ".4g") for number in (row.se, row.low, row.high))
    level = f"{100 * model.intervals.level:.6g}%"
    return f"{formatted(row.estimate, style)} (std. error {se}; {level} interval {low} to {high})"


def _checks(checks: Sequence[Check]) -> Iterator[tuple[str, str]]:
    """Yield the lines on the tests of assumptions. Those that passed are only named."""
    for result in ("passed", "failed", "skipped"):
        names = defaultdict(list)
        for check in checks:
            if check.result == result:
                names["" if result == "passed" else check.message].append(check.name)
        for message, group in names.items():
            yield f"Check {result}", ", ".join(group) + (message and f": {message}")


def describe_method(model: Result) -> str:
    """Return the method's name for the report, as in "CL, at quantile 0.9".

    The quantile is left out if it is the median, or the one at which the assumed errors are zero.
    """
    errors = model.estimate.distribution
    is_location = errors and abs(find_distribution(errors).quantile(model.quantile)) < 1e-9
    if model.quantile == 0.5 or is_location:
        return model.method
    return f"{model.method}, at quantile {model.quantile:g}"


def describe_distribution(model: Result) -> str | None:
    if model.t_noise:
        return "t, with scale {:.6g} and {:.3g} degrees of freedom".format(*model.t_noise)
    if model.distribution == "exponential":
        return "exponential (the Weibull with σ = 1)"
    if model.distribution in LOG_FORMS:
        return f"{model.distribution} ({LOG_FORMS[model.distribution]} errors after the log)"
    return "t, with 4 degrees of freedom" if model.distribution == "t" else model.distribution


def describe_status(fit: Estimate) -> str:
    """Say whether the fit is proved to be the best, and if not, what evidence there is."""
    if fit.status == "optimal":
        return "optimal (proved)"
    if fit.status != "budget":
        return f"{fit.status} (not proved)"
    status = "budget (not proved)"
    if fit.starts:
        status += "; {:,} of {:,} independent starts ended at the best point".format(*fit.starts)
    elif fit.gap is not None and fit.gap >= USEFUL_GAP:
        status += "; no independent start was completed"
    if fit.gap is not None and (fit.gap < USEFUL_GAP or not fit.starts):
        status += f"; gap {fit.gap:.2%}"
    return status


def describe_meaning(model: Result) -> str:
    """Say what a coefficient means, and after a log what its ratio means."""
    if not (model.meaning and model.coefficients):
        return ""
    # Some methods qualify what they estimate, as in "the median among the uncensored rows".
    is_latent = model.meaning.endswith(("mean", "median", "quantile"))
    of_response = f" of {response_name(model.data)} before censoring" if is_latent else ""
    meaning = f"A coefficient is the change in {model.meaning}{of_response}, per unit of its term."
    if model.data.censoring.log:
        multiplied = model.meaning.replace("mean", "geometric mean")
        meaning += f" Its ratio, exp(β), multiplies {multiplied} in the response's own units."
    return meaning


def shows_all_estimates(intervals: IntervalTable | None, model: Result) -> bool:
    """Say whether the table of confidence intervals already shows all of the model's estimates.

    The report then needs no separate table of coefficients. That is not so if the intervals are
    centred on a refit, or if there are inclusion probabilities or a second fit to show.
    """
    if not intervals or model.local_fit or model.inclusion:
        return False
    return all(
        name in intervals.terms
        and math.isclose(intervals.terms[name].estimate or 0.0, value, rel_tol=1e-7)
        for name, value in model.estimates.items()
    )


def _coefficient_text(model: Result) -> str:
    """Tabulate the coefficients that are not zero."""
    columns: dict[str, Mapping[str, float | None]] = {"Coefficient": model.estimates}
    if local := model.local_fit:
        columns["Local fit"] = {INTERCEPT_NAME: local.intercept} | local.coefficients
    inclusion = model.inclusion or {}
    names = [
        name
        for name in columns["Coefficient"]
        if any(column[name] for column in columns.values())
        or name == INTERCEPT_NAME
        or inclusion.get(name, 0) >= LIKELY
    ]
    if model.data.censoring.log and model.coefficients:
        columns[RATIO] = {name: exponential(b) for name, b in model.coefficients.items()}
    if inclusion:
        columns["Inclusion probability"] = {name: round(p, 3) for name, p in inclusion.items()}
    rows = ([name, *(column.get(name) for column in columns.values())] for name in names)
    return _text_table(["Predictor", *columns], rows)


def _inference(model: Result, intervals: IntervalTable) -> Iterator[str]:
    """Yield the tables of confidence intervals, of ratios after a log, and of joint tests."""
    headings = interval_headings(intervals)
    if any(row.estimate is not None for row in intervals.terms.values()):
        yield _interval_table("Predictor", intervals.terms, headings, intervals.picked)
    ratios = [
        [name, *map(exponential, (row.estimate, row.low, row.high))]
        for name, row in intervals.terms.items()
        if name != INTERCEPT_NAME and row.estimate is not None
    ]
    if model.data.censoring.log and ratios:
        yield _text_table(["Predictor", RATIO, *headings], ratios)
    if hazards := model.hazard_ratios:
        rows = [[name, row.estimate, row.low, row.high] for name, row in hazards.items()]
        yield _text_table(["Predictor", HAZARD_RATIO, *headings], rows)
    if model.data.scale and model.scale_intervals:
        yield _interval_table("Term of log σ", model.scale_intervals.terms, headings)
    rows = [[name, *test] for name, test in joint_tests(model).items()]
    yield _text_table(["Joint test", "Chi-square", "df", "p-value"], rows)


def _effect_table(model: Result, effects: dict[str, float]) -> str:
    if model.intervals and model.marginal_effect_intervals:
        headings = interval_headings(model.intervals)
        return _interval_table("Marginal effect", model.marginal_effect_intervals, headings)
    return _text_table(["Marginal effect", "Estimate"], (row for row in effects.items() if row[1]))


def _interval_table(
    title: str, terms: Mapping[str, Interval], headings: list[str], picked: Sequence[str] = ()
) -> str:
    rows = (
        [name, row.estimate, row.se, row.low, row.high, PICKED if name in picked else row.p]
        for name, row in terms.items()
    )
    return _text_table([title, "Estimate", "Std. error", *headings, "p-value"], rows)


def interval_headings(intervals: IntervalTable) -> list[str]:
    return [f"{100 * intervals.level:.6g}% {end}" for end in ("low", "high")]


def joint_tests(model: Result) -> dict[str, ChiSquaredTest]:
    """Return the joint tests to show, which are not those of terms that the data selected."""
    design, picked = model.data.design, set(model.intervals.picked if model.intervals else ())
    tests = {
        f"{label} (Wald)": test
        for label, test in model.term_tests.items()
        if picked.isdisjoint(design.names[column] for column in design.groups.get(label, ()))
    }
    if test := model.likelihood_ratio:
        tests["all predictors (likelihood ratio)"] = test
    return tests


def about_tests(model: Result) -> str:
    """Say, if the rows are in clusters, which statistics ignore them."""
    return "AIC and BIC ignore the clusters." if model.aic and model.data.cluster else ""


def about_criteria(model: Result) -> str:
    """Say why, after a log, AIC is not twice the parameters less twice the log-likelihood."""
    if model.aic is None or not model.data.censoring.log:
        return ""
    return (
        "The log-likelihood is of the logged response, but AIC and BIC are of the response itself."
    )


def exponential(value: float | None) -> float | None:
    return math.exp(value) if value is not None and value < 700 else None


def _text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    rows = list(rows)
    if is_text := header[-1] == "p-value" and any(row[-1] in (PICKED, 0) for row in rows):
        rows = [[*row, _p_in_words(p)] for *row, p in rows]
    styles = [".3g" if name == "p-value" else ".6g" for name in header]
    aligned = ["left", *["global"] * (len(header) - 2), "right" if is_text else "global"]
    return (
        tabulate(rows, header, floatfmt=styles, disable_numparse=[0], colalign=aligned)
        if rows
        else ""
    )


def _p_in_words(p: object) -> object:
    return "<1e-300" if p == 0 else f"{p:.3g}" if isinstance(p, float) else p


def _paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(text, WIDTH, break_on_hyphens=False) for text in texts if text)


def formatted(value: float | None, style: str = ".6g") -> str:
    return "" if value is None else format(value, style)


def _facts(*facts: tuple[str, str | None]) -> str:
    """Lay out (label, value) pairs as aligned lines of text, skipping those with no value."""
    indent = " " * LABEL_WIDTH
    return "\n".join(
        textwrap.fill(
            value,
            WIDTH,
            initial_indent=label.ljust(LABEL_WIDTH),
            subsequent_indent=indent,
            break_on_hyphens=False,
        )
        for label, value in facts
        if value
    )
