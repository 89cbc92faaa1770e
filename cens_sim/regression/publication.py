"""The tables for a paper: one fit's coefficients, or those of several quantiles side by side.

A warning goes with the numbers that it concerns, as a mark on their rows and a note below.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

from cens_sim.estimators.estimate import LOG_SIGMA, THE_INTERCEPT
from cens_sim.messages import Message
from cens_sim.regression import summary
from cens_sim.regression.result import INTERCEPT_NAME, DataSummary, Interval, Result
from cens_sim.regression.summary import HAZARD_RATIO, PICKED, RATIO, exponential, formatted
from cens_sim.render.table import Cell, PrintedTable
from cens_sim.wording import listed

Header = str | tuple[str, str]  # a column's name, or a shared heading and the name


def cautions(model: Result, rows: Iterable[str]) -> dict[str, list[Message]]:
    """Return the warnings that concern each row of a table of coefficients.

    One that names none of the model's terms, as when it is about the response, concerns them all.
    """
    design = model.data.design
    covered = {name: [name] for name in design.names} | {THE_INTERCEPT: [INTERCEPT_NAME]}
    covered |= {label: [design.names[j] for j in group] for label, group in design.groups.items()}
    if model.warnings:
        covered = {column: spec.names for column, spec in design.by_column.items()} | covered
    covered[LOG_SIGMA] = list(_scale_rows(model))
    concerning: dict[str, list[Message]] = {row: [] for row in rows}
    for warning in map(Message.of, model.warnings):
        named = [term for term in warning.terms if term in covered]
        for row in {row for term in named for row in covered[term]} if named else concerning:
            if row in concerning:
                concerning[row].append(warning)
    return concerning


def _scale_rows(model: Result) -> dict[str, Interval]:
    terms = model.scale_intervals.terms if model.scale_intervals and model.data.scale else {}
    return {f"{LOG_SIGMA}: {name}": row for name, row in terms.items()}


def shown_terms(model: Result) -> dict[str, Interval]:
    """Return the terms that have intervals, or failing any, the estimates that are not zero."""
    if model.intervals and model.intervals.terms:
        return model.intervals.terms
    nonzero = {name: b for name, b in model.estimates.items() if b or name == INTERCEPT_NAME}
    return {name: Interval(b, None, None, None) for name, b in nonzero.items()}


def coefficient_table(model: Result, for_scripts: bool = False) -> PrintedTable:
    """Return the table of one fit, with the facts of the fit in its caption and notes.

    With `for_scripts`, the columns have short names such as `se`, to suit a CSV file.
    """
    intervals, is_log = model.intervals, model.data.censoring.log
    headers: dict[str, Header] = {"estimate": "Estimate"}
    if intervals:
        low, high = summary.interval_headings(intervals)
        headers |= {"se": "Std. error", "low": low, "high": high, "p": "p-value"}
        for key, title in (("ratio", RATIO), ("hazard_ratio", HAZARD_RATIO)):
            if is_log and (key == "ratio" or model.hazard_ratios):
                parts = {"": "Estimate", "_low": low, "_high": high}
                headers |= {key + part: (title, name) for part, name in parts.items()}
    elif is_log:
        headers["ratio"] = RATIO
    terms = shown_terms(model) | _scale_rows(model)
    cells = {name: _cells(model, name, row, for_scripts) for name, row in terms.items()}
    return _table(
        f"{_caption(model.data)}: {summary.describe_method(model)}",
        list(headers if for_scripts else headers.values()),
        {name: [row.get(key, Cell("")) for key in headers] for name, row in cells.items()},
        [*_about_data(model.data), *_about_fit(model)],
        {name: list(map(_cause, own)) for name, own in cautions(model, terms).items()},
        [_cause(warning) for warning in model.warnings],
        for_scripts,
    )


def quantile_table(models: Sequence[Result], for_scripts: bool = False) -> PrintedTable:
    """Return a table with a column for each quantile, of estimates with their standard errors."""
    first, terms = models[0], [shown_terms(model) | _scale_rows(model) for model in models]
    order = [*first.estimates, *_scale_rows(first)]
    names = [name for name in order if any(name in own for own in terms)]
    keys = ("estimate", "se", "low", "high", "p") if for_scripts else ("both",)
    rows: dict[str, list[Cell]] = {name: [] for name in names}
    for key in keys:
        for model, own in zip(models, terms, strict=True):
            for name in names:
                cells = _cells(model, name, own[name], for_scripts) if name in own else {}
                rows[name].append(cells.get(key, Cell("")))
    quantiles = [f"{model.quantile:.12g}" for model in models]
    headers: list[Header] = [("Quantile", quantile) for quantile in quantiles]
    if for_scripts:
        headers = [f"{key}_{quantile}" for key in keys for quantile in quantiles]

    def worded(model: Result, warning: str) -> str:
        is_common = all(warning in other.warnings for other in models)
        return (
            _cause(warning) if is_common else f"at quantile {model.quantile:g}, {_cause(warning)}"
        )

    concerning: dict[str, list[str]] = {name: [] for name in names}
    for model in models:
        for name, own_warnings in cautions(model, names).items():
            concerning[name] += [worded(model, warning) for warning in own_warnings]
    notes = [*_about_data(first.data), "Standard errors are in parentheses."]
    notes += dict.fromkeys(note for model in models for note in _about_intervals(model))
    warnings = [worded(model, warning) for model in models for warning in model.warnings]
    caption = f"{_caption(first.data)}: {first.method}, at {len(models)} quantiles"
    return _table(caption, headers, rows, notes, concerning, warnings, for_scripts)


def _table(
    caption: str,
    headers: list[Header],
    rows: dict[str, list[Cell]],
    notes: list[str],
    concerning: dict[str, list[str]],
    warnings: list[str],
    for_scripts: bool,
) -> PrintedTable:
    """Put the terms' names before their cells, and each warning with the rows that it concerns."""
    if for_scripts:  # which has no notes
        cells = [[Cell(name), *row] for name, row in rows.items()]
        for name, row in zip(rows, cells, strict=True) if warnings else ():
            row.append(Cell(" ".join(dict.fromkeys(concerning[name]))))
        return PrintedTable.of_rows(
            caption, ["term", *headers] + ["caution"] * bool(warnings), cells
        )
    marks, numbers = dict.fromkeys(rows, ""), itertools.count(1)
    for warning in dict.fromkeys(warnings):
        marked = [name for name in rows if warning in concerning[name]]
        mark = f" [{next(numbers)}]" if 0 < len(marked) < len(rows) else ""
        marks |= {name: marks[name] + mark for name in marked}
        notes.append(f"Warning{mark}: {warning}")
    cells = [[Cell(name + marks[name]), *row] for name, row in rows.items()]
    return PrintedTable.of_rows(caption, ["Term", *headers], cells, list(filter(None, notes)))


def _cause(warning: str) -> str:
    """Return a warning without its advice on options, which is not for a paper's readers."""
    return Message.of(warning).worded(lambda _: None)


def _caption(data: DataSummary) -> str:
    return f"Censored regression of {summary.response_name(data)}"


def _cells(model: Result, name: str, row: Interval, for_scripts: bool) -> dict[str, Cell]:
    """Return a term's cells by column. Its numbers are rounded to suit its standard error."""
    numbers = {"estimate": row.estimate, "se": row.se, "low": row.low, "high": row.high}
    cells = _rounded(numbers, row.se)
    if "estimate" in cells:
        error = f" ({cells['se'].text})" if "se" in cells else ""
        cells["both"] = Cell(cells["estimate"].text + error)
    if model.intervals and name in model.intervals.picked:
        cells["p"] = Cell("" if for_scripts else PICKED)
    elif row.p is not None:
        cells["p"] = Cell("<0.001" if row.p < 0.001 else f"{row.p:.3f}", value=row.p)
    if name in model.coefficients and (ratio := exponential(row.estimate)):
        ends = {"ratio_low": exponential(row.low), "ratio_high": exponential(row.high)}
        cells |= _rounded({"ratio": ratio} | ends, row.se and ratio * min(row.se, 0.1))
    if (hazard := (model.hazard_ratios or {}).get(name)) and hazard.estimate:
        ends = {"hazard_ratio_low": hazard.low, "hazard_ratio_high": hazard.high}
        error_size = hazard.se and min(hazard.se, 0.1 * hazard.estimate)
        cells |= _rounded({"hazard_ratio": hazard.estimate} | ends, error_size)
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


def _about_data(data: DataSummary) -> Iterator[str]:
    yield f"There are {data.rows:,} rows, of which {summary.censored_rows(data)}."
    if data.weights:
        yield f"The weights are {summary.describe_weights(data)}."
    if data.cluster:
        yield f"The clusters are {data.cluster}."
    if references := data.design.references:
        yield f"Categories are compared with {listed(references, 30)}."


def _about_intervals(model: Result) -> Iterator[str]:
    if intervals := model.intervals:
        yield f"Intervals: {intervals.method}."
        if not summary.shows_all_estimates(intervals, model):
            yield "The estimates are those of the unpenalised refit that the intervals come from."


def _about_fit(model: Result) -> Iterator[str]:
    """Yield the sentences on one fit that go under its table. Some may be empty."""
    facts = {
        "σ": "" if model.data.scale else summary.describe_sigma(model, ".4g"),
        "shape": formatted(model.shape.estimate, ".4g") if model.shape else "",
        "λ": formatted(model.lam or None, ".3g"),
        "log-likelihood": formatted(model.loglik, ".2f"),
        "AIC": formatted(model.aic, ".2f"),
        "BIC": formatted(model.bic, ".2f"),
    }
    known = [f"{label} = {value}" for label, value in facts.items() if value]
    if distribution := summary.describe_distribution(model):
        known.insert(0, f"The distribution is {distribution}")
    if known:
        yield "; ".join(known) + "."
    yield summary.about_criteria(model)
    yield from _about_intervals(model)
    for name, test in summary.joint_tests(model).items():
        p = "p < 0.001" if test.p < 0.001 else f"p = {test.p:.3f}"
        yield f"Test of {name}: χ² = {test.statistic:.2f} on {test.df} df, {p}."
    yield summary.about_tests(model)
    if skipped := [check.name for check in model.checks if check.result == "skipped"]:
        yield f"Not tested: {listed(skipped)}."
    yield summary.describe_meaning(model)
