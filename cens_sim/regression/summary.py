"""A fitted model in words and tables: the printed report, and the table for a paper."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence

from tabulate import tabulate

from cens_sim.estimators.estimate import ChiSquaredTest, Estimate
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
from cens_sim.render.table import Cell, PrintedTable
from cens_sim.wording import listed

RATIO = "Ratio, exp(β)"
WIDTH = 100
LABEL_WIDTH = 16
USEFUL_GAP = 0.2  # a larger relative gap to the objective's lower bound says nothing about the fit
LIKELY = 0.1  # a predictor that was not chosen is listed if its inclusion probability is this high


def describe_data(data: DataSummary) -> str:
    """Return the first lines of the report, which say how the data were understood."""
    censoring, response = data.censoring, _response_name(data)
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
    if not (data.limits_known or data.in_intervals or censoring.between):
        limits.append("not given for the measured rows")
    return _facts(
        ("Response", response),
        ("Rows", f"{data.rows:,}, of which {_censored_rows(data)}"),
        ("Limits", "; ".join(limits)),
        ("Weights", data.weights and data.weights + data.sampling_weights * " (sampling weights)"),
        ("Clusters", data.cluster),
        ("Formula", data.formula.text if data.formula else None),
        ("Predictors", listed(map(_describe_predictor, data.predictors), 30) or "none"),
        ("Scale", listed(data.scale.groups, 30) if data.scale else None),
    )


def _response_name(data: DataSummary) -> str:
    name = data.censoring.response
    return f"log({name})" if data.censoring.log else name


def _censored_rows(data: DataSummary) -> str:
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
    """Return the printed report of a fit: the method, its coefficients and its tests."""
    lam = _number(model.lam) + model.cross_validated * ", by cross-validation"
    facts = _facts(
        ("Method", _describe_method(model)),
        ("λ", lam),
        ("Objective", _number(model.objective, ".8g")),
        ("Status", describe_status(model.estimate)),
        ("Distribution", _describe_distribution(model)),
        ("σ", "" if model.scale_intervals else _number(model.sigma)),
        ("Log-likelihood", _number(model.loglik, ".4f")),
        ("AIC", _number(model.aic, ".4f")),
        ("BIC", _number(model.bic, ".4f")),
    )
    # After a log, ratios say more than an effect on the mean of the log.
    effects = None if model.data.censoring.log else model.marginal_effects
    parts, intervals = [facts], model.intervals
    is_one_table = intervals and _shows_all_estimates(intervals, model)
    if not is_one_table:
        nonzero = sum(map(bool, model.coefficients.values()))
        parts.append(_coefficient_text(model, effects))
        parts.append(f"{nonzero} of {len(model.coefficients)} coefficients are not zero.")
    if intervals:
        parts += _inference(model, intervals, effects if is_one_table else None)
    explanations = [_about_criteria(model), _meaning(model)]
    if effects:
        explanations.append(
            "A marginal effect is the average slope of E[y], the response as recorded."
        )
        if not model.data.limits_known:
            explanations.append("Here it depends on a stand-in for the measured rows' limits.")
    parts.append(_paragraphs(explanations))
    return "\n\n".join(filter(None, parts))


def _describe_method(model: Result) -> str:
    """Return the method's name for the report, as in "CL, at quantile 0.9".

    The quantile is left out if it is the median, or the one at which the assumed errors are zero.
    """
    errors = model.estimate.distribution
    is_location = errors and abs(find_distribution(errors).quantile(model.quantile)) < 1e-9
    if model.quantile == 0.5 or is_location:
        return model.method
    return f"{model.method}, at quantile {model.quantile:g}"


def _describe_distribution(model: Result) -> str | None:
    if model.t_noise:
        return "t, with scale {:.6g} and {:.3g} degrees of freedom".format(*model.t_noise)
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


def _meaning(model: Result) -> str:
    """Say what a coefficient means, and after a log what its ratio means."""
    if not (model.meaning and model.coefficients):
        return ""
    # Some methods qualify what they estimate, as in "the median among the uncensored rows".
    is_latent = model.meaning.endswith(("mean", "median", "quantile"))
    of_response = f" of {_response_name(model.data)} before censoring" if is_latent else ""
    meaning = f"A coefficient is the change in {model.meaning}{of_response}, per unit of its term."
    if model.data.censoring.log:
        multiplied = model.meaning.replace("mean", "geometric mean")
        meaning += f" Its ratio, exp(β), multiplies {multiplied} in the response's own units."
    return meaning


def _shows_all_estimates(intervals: IntervalTable, model: Result) -> bool:
    """Say whether the table of confidence intervals already shows all of the model's estimates.

    The report then needs no separate table of coefficients. That is not so if the intervals are
    centred on a refit, or if there are inclusion probabilities or a second fit to show.
    """
    return not (model.local_fit or model.inclusion) and all(
        name in intervals.terms
        and math.isclose(intervals.terms[name].estimate or 0.0, value, rel_tol=1e-7)
        for name, value in model.estimates.items()
    )


def _coefficient_text(model: Result, effects: dict[str, float] | None) -> str:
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
        columns[RATIO] = {name: _exp(b) for name, b in model.coefficients.items()}
    if effects:
        columns["Marginal effect"] = effects
    if inclusion:
        columns["Inclusion probability"] = {name: round(p, 3) for name, p in inclusion.items()}
    rows = ([name, *(column.get(name) for column in columns.values())] for name in names)
    return _text_table(["Predictor", *columns], rows)


def _inference(
    model: Result, intervals: IntervalTable, effects: dict[str, float] | None
) -> Iterator[str]:
    """Yield the report's text on inference: confidence intervals, joint tests and their notes.

    If the response was logged, there is also a table of exp(coefficient).
    """
    yield _paragraphs([f"Intervals: {intervals.method}."])
    if any(row.estimate is not None for row in intervals.terms.values()):
        yield _interval_table("Predictor", intervals, effects)
    ratios = [
        [name, *map(_exp, (row.estimate, row.low, row.high))]
        for name, row in intervals.terms.items()
        if name != INTERCEPT_NAME and row.estimate is not None
    ]
    if model.data.censoring.log and ratios:
        yield _text_table(["Predictor", RATIO, *_interval_headings(intervals)], ratios)
    if model.scale_intervals:
        yield _interval_table("Term of log σ", model.scale_intervals, None)
    if tests := _joint_tests(model):
        rows = [[name, *test] for name, test in tests.items()]
        yield _text_table(["Joint test", "Chi-square", "df", "p-value"], rows)
    yield _paragraphs([*intervals.notes, _about_tests(model)])


def _interval_table(title: str, intervals: IntervalTable, effects: dict[str, float] | None) -> str:
    header = [title, "Estimate", "Std. error", *_interval_headings(intervals), "p-value"]
    rows = [
        [name, row.estimate, row.se, row.low, row.high, row.p]
        + ([effects.get(name)] if effects else [])
        for name, row in intervals.terms.items()
    ]
    return _text_table([*header, "Marginal effect"] if effects else header, rows)


def _interval_headings(intervals: IntervalTable) -> list[str]:
    return [f"{100 * intervals.level:.6g}% {end}" for end in ("low", "high")]


def _joint_tests(model: Result) -> dict[str, ChiSquaredTest]:
    tests = {f"{label} (Wald)": test for label, test in model.term_tests.items()}
    if test := model.likelihood_ratio:
        tests["all predictors (likelihood ratio)"] = test
    return tests


def _about_tests(model: Result) -> str:
    """Say, if the standard errors are robust, which statistics are not."""
    if model.likelihood_ratio and model.intervals and "sandwich" in model.intervals.method:
        return "The likelihood-ratio test, AIC and BIC are not robust, and ignore any clusters."
    return ""


def _about_criteria(model: Result) -> str:
    """Say why, after a log, AIC is not twice the parameters less twice the log-likelihood."""
    if model.aic is None or not model.data.censoring.log:
        return ""
    return (
        "The log-likelihood is of the logged response, but AIC and BIC are of the response itself."
    )


def coefficient_table(model: Result, for_scripts: bool = False) -> PrintedTable:
    """Return the table for a paper, with the facts of the fit in its caption and notes.

    With `for_scripts`, the columns have short names such as `se`, to suit a CSV file.
    """
    intervals, is_log = model.intervals, model.data.censoring.log
    terms = intervals.terms if intervals else {}
    if not terms:
        nonzero = {name: b for name, b in model.estimates.items() if b or name == INTERCEPT_NAME}
        terms = {name: Interval(b, None, None, None) for name, b in nonzero.items()}
    rows = [_paper_row(name, row, is_log and name != INTERCEPT_NAME) for name, row in terms.items()]
    if scale := model.scale_intervals:
        rows += [_paper_row(f"log σ: {name}", row, False) for name, row in scale.terms.items()]

    headers: dict[str, str | tuple[str, str]] = {"term": "Term", "estimate": "Estimate"}
    low, high = _interval_headings(intervals) if intervals else ("", "")
    if intervals:
        headers |= {"se": "Std. error", "low": low, "high": high, "p": "p-value"}
    if is_log:
        headers["ratio"] = RATIO
    if is_log and intervals:
        headers |= {
            "ratio": (RATIO, "Estimate"),
            "ratio_low": (RATIO, low),
            "ratio_high": (RATIO, high),
        }
    names = list(headers if for_scripts else headers.values())
    caption = f"Censored regression of {_response_name(model.data)}: {_describe_method(model)}"
    cells = [[row.get(key, Cell("")) for key in headers] for row in rows]
    return PrintedTable.of_rows(caption, names, cells, list(filter(None, _paper_notes(model))))


def _paper_row(name: str, row: Interval, with_ratio: bool) -> dict[str, Cell]:
    """Return a term's cells by column. Its numbers are rounded to suit its standard error."""
    numbers = {"estimate": row.estimate, "se": row.se, "low": row.low, "high": row.high}
    cells = {"term": Cell(name)} | _rounded(numbers, row.se)
    if row.p is not None:
        cells["p"] = Cell("<0.001" if row.p < 0.001 else f"{row.p:.3f}", value=row.p)
    if with_ratio and (ratio := _exp(row.estimate)):
        ratios = {"ratio": ratio, "ratio_low": _exp(row.low), "ratio_high": _exp(row.high)}
        cells |= _rounded(ratios, row.se and ratio * min(row.se, 0.1))
    return cells


def _rounded(numbers: dict[str, float | None], error: float | None) -> dict[str, Cell]:
    """Format the numbers to the third digit of their standard `error`, or else to four digits."""
    style = ".4g"
    if error and 1e-6 < error < 1e9:
        style = f".{max(0, 2 - math.floor(math.log10(error)))}f"
    return {
        key: Cell(format(value, style if abs(value) < 1e12 else ".4g"), value=value)
        for key, value in numbers.items()
        if value is not None
    }


def _paper_notes(model: Result) -> Iterator[str]:
    """Yield the sentences that go under the table for a paper. Some may be empty."""
    data, intervals = model.data, model.intervals
    yield f"There are {data.rows:,} rows, of which {_censored_rows(data)}."
    if references := data.design.references:
        yield f"Categories are compared with {listed(references, 30)}."
    facts = {
        "σ": "" if data.scale else _number(model.sigma, ".4g"),
        "λ": _number(model.lam or None, ".3g"),
        "log-likelihood": _number(model.loglik, ".2f"),
        "AIC": _number(model.aic, ".2f"),
        "BIC": _number(model.bic, ".2f"),
        "weights": data.weights,
        "clusters": data.cluster,
    }
    known = [f"{label} = {value}" for label, value in facts.items() if value]
    if distribution := _describe_distribution(model):
        known.insert(0, f"The distribution is {distribution}")
    if known:
        yield "; ".join(known) + "."
    yield _about_criteria(model)
    if intervals:
        yield f"Intervals: {intervals.method}."
        if not _shows_all_estimates(intervals, model):
            yield "The estimates are those of the unpenalised refit that the intervals come from."
    for name, test in _joint_tests(model).items():
        p = "p < 0.001" if test.p < 0.001 else f"p = {test.p:.3f}"
        yield f"Test of {name}: χ² = {test.statistic:.2f} on {test.df} df, {p}."
    yield _about_tests(model)
    yield _meaning(model)


def _exp(value: float | None) -> float | None:
    return math.exp(value) if value is not None and value < 700 else None


def _text_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    styles = [".3g" if name == "p-value" else ".6g" for name in header]
    rows = list(rows)
    return tabulate(rows, header, floatfmt=styles, disable_numparse=[0]) if rows else ""


def _paragraphs(texts: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(text, WIDTH, break_on_hyphens=False) for text in texts if text)


def _number(value: float | None, style: str = ".6g") -> str:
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
