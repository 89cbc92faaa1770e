"""A study's written methods, from which a reader could run the same study again.

They follow the ADEMP structure of Morris, White and Crowther (2019): aims, data, estimands, methods
and performance measures. The settings of a design describe themselves. This module joins their
sentences, and says once what all the designs share.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse
from typing import Any

import numpy as np

from cens_sim.estimators.intervals import AMPLE, RESAMPLES, RESAMPLES_IF_LARGE
from cens_sim.estimators.protocol import takes_design_lam
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.estimators.tobit import Likelihood
from cens_sim.files import write_text
from cens_sim.model.arrays import Floats
from cens_sim.model.distributions import Extreme, find_distribution
from cens_sim.render.document import Block
from cens_sim.render.table import PrintedTable
from cens_sim.studies.config.study import EstimatorEntry, Study, environments_in
from cens_sim.studies.report.measures import Measure, all_measures, metric_heading
from cens_sim.studies.report.methods_files import (
    Paragraph,
    Passage,
    as_blocks,
    methods_latex,
    methods_markdown,
)
from cens_sim.studies.report.settings import estimator_heading
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.simulation.design import Numbers
from cens_sim.studies.simulation.metrics import EXTRAS, RISK_DRAWS, SELECTED, Metric
from cens_sim.studies.simulation.notation import Sentences, numeral, predictor, verbatim
from cens_sim.studies.simulation.row_functions import position_of
from cens_sim.studies.statistics import present
from cens_sim.wording import counted, in_a_sentence, listed

_ERROR = "α̂ − α + x·(β̂ − β)"
_TEST_ERROR = (
    "difference, over the test rows, between $y$ and $α̂ + x·β̂$ censored at the row’s limit"
)
METRIC_DEFINITIONS = {
    "estimation_l1": "$‖β̂ − β‖_{1}$, without the intercept",
    "estimation_l2": "$‖β̂ − β‖_{2}$, without the intercept",
    "prediction_mse": f"the mean of $({_ERROR})^{{2}}$ over the replicate’s own rows",
    "prediction_rmse": f"the root mean square of ${_ERROR}$ over the replicate’s own rows",
    "test_mse": f"the mean squared {_TEST_ERROR}",
    "test_mae": f"the mean absolute {_TEST_ERROR}",
    "excess_risk": "Powell’s expected loss on a new row at the estimate, less that at the truth, "
    f"averaged over {RISK_DRAWS:,} draws of $x$ and $c$",
    "selected": "the number of selected predictors",
    "true_positive_rate": "the share of the true predictors that are selected, or 1 if there are "
    "none",
    "false_discovery_rate": "the share of the selected predictors that are not true, or 0 if none "
    "is selected",
    "false_positives": "the number of predictors that are selected but not true",
    "false_negatives": "the number of predictors that are true but not selected",
    "exact_support": "1 if exactly the true predictors are selected, and otherwise 0",
}
MEASURE_DEFINITIONS = {
    "bias": "the mean error",
    "sd": "the standard deviation of the errors",
    "rmse": "the root mean squared error",
    "median_abs_error": "the median absolute error",
    "median_bias": "the median error",
    "mean": "the mean of the estimates",
    "selection_rate": "the share of the fits that select the term",
    "coverage": "the share of the intervals that contain the true value",
    "width": "the mean width of the intervals",
    "rejection_rate": "the share of the intervals that exclude 0",
    "mean_se": "the mean of the standard errors",
    "bias_eliminated_coverage": "the coverage of the true value plus the bias",
    "se_error": "the mean standard error over the standard deviation of the errors, less 1",
}
_CHECK_LOSS = (
    "The check loss of a residual $r$ is $2r·(τ − 1(r < 0))$. With this factor of 2 it is $|r|$ at "
    "$τ = 0.5$, where it gives least absolute deviations (LAD)."
)
_POWELLS_LOSS = (
    "Powell’s loss is the check loss of the residual that remains once the fitted value has been "
    "censored at the row’s limit."
)

_Parts = dict[str, list[Sentences]]  # each part's description in every design, or [] if it has none


def write_methods(
    summary: Summary, manifest: dict[str, Any], results: Sequence[DesignResults]
) -> None:
    """Write methods.md and methods.tex in the study's folder."""
    study = summary.study
    sections: dict[str, Sequence[Passage]] = {
        "Aims": list(_aims(study)),
        "Data-generating mechanisms": list(_data(study, results)),
        "Estimands": list(_estimands(study, results)),
        "Methods": list(_estimators(study)),
        "Performance measures": list(_measures(study)),
        "Replicates and Monte Carlo error": list(_replicates(summary)),
        "Failures": [_failures(summary)],
        "Software": [_software(study, manifest)],
    }
    write_text(summary.folder / "methods.md", methods_markdown(study.heading, sections))
    write_text(summary.folder / "methods.tex", methods_latex(study.heading, sections))


def describe_study(study: Study) -> Iterator[Block]:
    """Yield the paragraphs and tables that say how data are drawn and what is fitted to them."""
    return as_blocks([*_data(study), *_estimators(study)])


def censored_shares(results: DesignResults) -> Floats:
    """Return the share of censored rows in each replicate that some estimator has fitted."""
    return present(np.fmax.reduce(results.columns["censored_share"]))


def _say(*sentences: str, lead: str = "") -> Paragraph:
    return Paragraph(" ".join(filter(None, sentences)), lead)


def _name(study: Study, estimator: EstimatorEntry) -> str:
    return verbatim(estimator_heading(study, estimator.name))


def _aims(study: Study) -> Iterator[Passage]:
    if study.aims:
        yield from (_say(verbatim(text)) for text in re.split(r"\n\s*\n", study.aims))
    else:
        verb = "compares" if len(study.estimators) > 1 else "assesses"
        names = in_a_sentence(_name(study, one) for one in study.estimators)
        yield _say(f"The study {verb} {names} in {counted(len(study.designs), 'design')}.")


def _data(study: Study, results: Sequence[DesignResults] = ()) -> Iterator[Passage]:
    """Describe each part of the model, and then say how the designs combine them."""
    yield _say(
        "A replicate is a data set of $n$ rows. Each row has $p$ predictors $x$, which form the "
        "matrix $X$, and a response $y$. Unless we say otherwise, every random draw is "
        "independent of the others and is made anew in each replicate."
    )
    parts = _parts(study)
    for name, descriptions in parts.items():
        if name != "Penalty":
            yield from _part(name, descriptions)
    yield from _designs(study, parts, results)


def _parts(study: Study) -> _Parts:
    quantiles = {design.tau for design in study.designs}
    described = [design.describe(quantiles) for design in study.designs]
    if any(map(_gets_lam, study.estimators)):
        for one, design in zip(described, study.designs, strict=True):
            one["Penalty"] = design.penalty.describe()
    names = dict.fromkeys(name for one in described for name in one)
    return {name: [one.get(name, []) for one in described] for name in names}


def _variants(descriptions: list[Sentences]) -> dict[tuple[str, ...], int]:
    """Number the distinct descriptions of a part, from 1."""
    distinct = dict.fromkeys(map(tuple, filter(None, descriptions)))
    return {variant: number for number, variant in enumerate(distinct, 1)}


def _part(name: str, descriptions: list[Sentences]) -> Iterator[Passage]:
    """Describe a part of the model: what all its variants share, and then each one's own."""
    first, *others = variants = _variants(descriptions)
    if not others:
        yield _say(*first, lead=f"{name}.")
        return
    shared = [text for text in first if all(text in variant for variant in others)]
    yield _say(*shared, f"There are {len(variants)} variants.", lead=f"{name}.")
    for variant, number in variants.items():
        own = " ".join(text for text in variant if text not in shared)
        yield Paragraph(own or "Nothing more applies.", f"{name} {number}.", is_item=True)


def _designs(study: Study, parts: _Parts, results: Sequence[DesignResults]) -> Iterator[Passage]:
    """Give the numbers that all designs share, and tabulate the numbers and parts that vary."""
    settings = [design.as_dict() | {"quantile": design.tau} for design in study.designs]
    columns: dict[str, list[str]] = {}
    fixed, legend = [], []
    for key, field in Numbers.model_fields.items():
        values = [one.get(key) for one in settings]
        symbol = "(SNR)" if key == "snr" else f"${field.title}$"
        if len(set(values)) > 1:
            columns[str(field.title)] = [_cell(value) for value in values]
            legend.append(f"{field.description} {symbol}")
        elif values[0] is not None:
            fixed.append(f"{field.description} {symbol} is ${numeral(values[0])}$")
    for name, descriptions in parts.items():
        numbers = _variants(descriptions)
        cells = [_cell(numbers.get(tuple(one))) for one in descriptions]
        if len(set(cells)) > 1 and name.lower() not in Numbers.model_fields:
            columns[name] = cells
            legend.append(f"the variant of the {name.lower()}")

    count, rows = len(settings), set(zip(*columns.values(), strict=True))
    sentences = ["There is one design." if count == 1 else f"There are {count:,} designs."]
    if fixed:
        sentences.append(f"In {'it' if count == 1 else 'all of them'}, {in_a_sentence(fixed)}.")
    if len(columns) > 1 and count == len(rows) == math.prod(map(len, map(set, columns.values()))):
        sentences.append("The designs form a full factorial.")
    if any(design.censoring.is_calibrated for design in study.designs):
        offsets = [study.limit_offset(number + 1) for number in range(count)]
        columns["d"] = [
            "unknown" if offset is None and design.censoring.is_calibrated else _cell(offset, 4)
            for offset, design in zip(offsets, study.designs, strict=True)
        ]
        legend.append("the constant $d$ that a pilot simulation calibrated")
    if any(map(np.any, shares := list(map(censored_shares, results)))):
        columns["Censored"] = [f"{one.mean():.1%}" if len(one) else "unknown" for one in shares]
        legend.append("the mean share of the rows that were in fact censored")
    if len(set(study.replicate_counts)) > 1:
        columns["Replicates"] = [f"{number:,}" for number in study.replicate_counts]
        legend.append("the number of replicates")
    if columns:
        sentences.append(f"The table gives {in_a_sentence(legend)}.")
    if any("–" in cells for cells in columns.values()):
        sentences.append("A dash marks what does not apply.")
    yield _say(*sentences, *_shared_data(study), lead="Designs.")
    if columns:
        yield _by_design(columns)


def _by_design(columns: dict[str, list[str]]) -> PrintedTable:
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    return PrintedTable.of_rows("", ["Design", *columns], [(str(n), *row) for n, row in rows])


def _cell(value: float | None, digits: int = 12) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def _shared_data(study: Study) -> Iterator[str]:
    """Say which designs see the same data, and which have the same settings but other data."""
    groups: dict[str, list[str]] = {}
    for number, design in enumerate(study.designs, 1):
        groups.setdefault(design.data_key, []).append(str(number))
    if sharing := [in_a_sentence(group) for group in groups.values() if len(group) > 1]:
        first, *others = sharing
        who = "All the designs" if len(groups) == 1 else f"Designs {first}"
        likewise = "".join(f"; so are {group}" for group in others)
        yield f"{who} are run on the same data sets{likewise}."
    if any(design.repeat for design in study.designs):
        yield "A design that repeats an earlier one’s settings has data of its own."


def _has_other_truth(study: Study) -> bool:
    """Return whether the estimands can differ from the α and β that the data are drawn with."""
    return any(design.noise.centre for design in study.designs)


def _estimands(study: Study, results: Sequence[DesignResults]) -> Iterator[Passage]:
    is_moved = _has_other_truth(study)
    what = "coefficients $β(τ)$" if is_moved else "coefficients $β$"
    if any(design.intercept is not None or design.generator for design in study.designs):
        what = f"intercept ${'α(τ)' if is_moved else 'α'}$ and the {what}"
    sentences = [
        f"The estimands are the {what} of the $τ$ quantile of the latent response, given $x$."
    ]
    if any(design.generator for design in study.designs):
        sentences.append("A function that draws the data gives their true values.")
    terms, columns = [], {}
    for name in study.track:
        cells = [_true_value(present(np.fmax.reduce(one.truths[name]))) for one in results]
        if len(set(cells)) > 1:
            columns[f"True {study.label(name)}"] = cells
        is_fixed = len(set(cells)) == 1 and cells[0] not in ("–", "varies")
        value = f" (true value ${numeral(float(cells[0]))}$)" if is_fixed else ""
        terms.append(_term(name) + value)
    if terms:
        sentences.append(f"We also report separately on {in_a_sentence(terms)}.")
    if "sigma" in study.track:
        sentences.append(
            "Here $σ$ is the factor by which the noise’s standard distribution is multiplied (for "
            "normal noise, its standard deviation). It is defined only if all rows share it."
        )
    if columns:
        sentences.append("The table gives the true values that depend on the design.")
    yield _say(*sentences)
    if columns:
        yield _by_design(columns)


def _true_value(truths: Floats) -> str:
    """Write the value that a term has in all of a design's replicates, if it has one."""
    if not len(truths):
        return "–"
    return _cell(truths[0], 4) if math.isclose(truths.min(), truths.max()) else "varies"


def _term(name: str) -> str:
    if (position := position_of(name)) is not None:
        return f"the coefficient of ${predictor(position)}$"
    ours = {"intercept": "the intercept", "sigma": "the noise’s scale $σ$"}
    return ours.get(name, f"the coefficient of the column {verbatim(name)}")


def _gets_lam(estimator: EstimatorEntry) -> bool:
    return estimator.method is None or takes_design_lam(ESTIMATORS[estimator.method])


def _is_likelihood(estimator: EstimatorEntry) -> bool:
    return isinstance(ESTIMATORS.get(estimator.method or ""), Likelihood)


def _settings(options: dict[str, Any]) -> Sentences:
    texts = {key: _cell(v, 9) if isinstance(v, float) else v for key, v in options.items()}
    given = in_a_sentence(f"{key} = {value}" for key, value in texts.items()) if texts else ""
    return [f"It is run with {verbatim(given)}."] if given else []


def _estimator(study: Study, one: EstimatorEntry) -> Paragraph:
    name, options = _name(study, one), dict(one.options)
    what = one.summary if one.method else verbatim(one.summary)
    sentences = [f"{what}." if one.method in (None, name) else f"cens-sim’s {one.method}, {what}."]
    if _is_likelihood(one):
        law = find_distribution(options.pop("distribution", None) or "normal")
        gumbel = " (the left-skewed Gumbel distribution, of minima)" * isinstance(law, Extreme)
        sentences.append(
            f"The likelihood takes the errors to be {law.label}{gumbel}, with $τ$ quantile 0."
        )
    if one.method and math.isfinite(budget := float(options.pop("budget", math.inf))):
        sentences.append(
            f"Its search may touch up to ${numeral(budget, 3)}$ simplex tableau cells."
        )
    return Paragraph(" ".join(sentences + _settings(options)), f"{name}:", is_item=True)


def _estimators(study: Study) -> Iterator[Passage]:
    summaries = " ".join(one.summary for one in study.estimators)
    uses_powell = "Powell’s loss" in summaries or "excess_risk" in study.metrics
    yield _say(
        "In each design, every estimator is fitted to the same replicates.",
        _CHECK_LOSS * (uses_powell or "check loss" in summaries),
        _POWELLS_LOSS * uses_powell,
    )
    yield from (_estimator(study, one) for one in study.estimators)
    if given := [_name(study, one) for one in study.estimators if _gets_lam(one)]:
        if _is_penalised(study):
            applies = f"A value of $λ$ is given to {in_a_sentence(given)}."
            yield from _part("Penalty", [[applies, *one] for one in _parts(study)["Penalty"]])
            is_summed = any(design.penalty.loss == "sum" for design in study.designs)
            if is_summed and any(one.plugin for one in study.estimators):
                yield _say(
                    "Where the penalty is added to the sum, a user-supplied estimator is given "
                    "$λ/n$, which is its equivalent for the mean."
                )
        else:
            verb = "are" if len(given) > 1 else "is"
            yield _say(f"{in_a_sentence(given)} {verb} given no penalty.")
        if any(one.plugin for one in study.estimators):
            yield _say(
                "A user-supplied estimator may set its own penalty instead, and a scikit-learn "
                "model always does."
            )
    if study.intervals:
        yield _say(*_intervals(study, study.intervals), lead="Intervals.")


def _is_penalised(study: Study) -> bool:
    return any(design.penalty.value != 0 for design in study.designs)


def _selects(study: Study, estimator: EstimatorEntry) -> bool:
    """Return whether an estimator may set coefficients to 0, as any user's may."""
    if not estimator.method:
        return True
    traits = ESTIMATORS[estimator.method].traits
    return traits.selects or traits.self_tuning or (_gets_lam(estimator) and _is_penalised(study))


def _intervals(study: Study, level: float) -> Iterator[str]:
    """Say how the confidence intervals are made, by the rules of `estimators.intervals`."""
    yield f"Confidence intervals have the level ${numeral(100 * level)}$%."
    ours = [one for one in study.estimators if one.method]
    if ours:
        yield (
            "Each is an estimate plus or minus its standard error times a normal quantile, or one "
            "of Student’s t where few rows bear on the term."
        )

    def applied(estimators: Iterable[EstimatorEntry], rule: str) -> Sentences:
        names = [_name(study, one) for one in estimators]
        return [f"For {in_a_sentence(names)}, {rule}."] if names else []

    yield from applied(
        filter(_is_likelihood, ours),
        "the standard errors come from the observed information"
        + ", and the interval for $σ$ is formed on the log scale" * ("sigma" in study.track),
    )
    yield from applied(
        filterfalse(_is_likelihood, ours),
        "the estimate is that of a quantile regression (a local minimum, if the loss is Powell’s), "
        f"and the standard error is from a bootstrap of the rows, by default with {RESAMPLES:,} "
        f"resamples, or {RESAMPLES_IF_LARGE} for large data",
    )
    yield from applied(
        (one for one in ours if _selects(study, one)),
        "the interval is centred on a refit with no penalty. That refit has all the predictors if "
        f"there are {AMPLE} uncensored rows for each coefficient, and otherwise those selected for "
        "predicting the response or the term (double selection)",
    )
    yield from applied(
        (one for one in study.estimators if not one.method),
        "the intervals rest on what that function returns",
    )


def _definition(study: Study, metric: Metric) -> str:
    if metric.plugin:
        function = f"the value of the function {verbatim(metric.plugin.function)}."
        return " ".join([function, *_settings(metric.plugin.json_options)])
    if metric.name.startswith(EXTRAS):
        return f"the number that the estimator reports as {verbatim(metric.name[len(EXTRAS) :])}."
    text = f"{METRIC_DEFINITIONS[metric.name]}."
    return re.sub("([αβ])(?!\u0302)", r"\1(τ)", text) if _has_other_truth(study) else text


def _reported(study: Study) -> list[Measure]:
    """List the study's measures, less the selection rate if no estimator selects."""
    selects = any(_selects(study, one) for one in study.estimators)
    return [one for one in all_measures(study) if selects or one.metric != "selection_rate"]


def _measures(study: Study) -> Iterator[Passage]:
    definitions = [_definition(study, study.metric(name)) for name in study.metrics]
    yield _say(
        "We report the mean over the replicates of each of the following.",
        "A hat marks an estimate." * any("\u0302" in text for text in definitions),
    )
    for name, definition in zip(study.metrics, definitions, strict=True):
        heading = verbatim(metric_heading(study, Measure(name)))
        yield Paragraph(definition, f"{heading}:", is_item=True)
    if names := {one.metric: one for one in _reported(study) if one.term}:
        yield _say(
            "For each term that is reported separately, an error is the estimate less the true "
            "value, and we give these summaries over the replicates."
        )
        for name, measure in names.items():
            heading = verbatim(metric_heading(study, measure))
            yield Paragraph(f"{MEASURE_DEFINITIONS[name]}.", f"{heading}:", is_item=True)
    selections = [text for text in definitions if "selected" in text]
    if selections or "selection_rate" in names:
        yield _say(
            "A predictor is selected if, in absolute value, its estimate exceeds "
            f"${numeral(SELECTED)}$ times the largest true coefficient.",
            "It is true if its true coefficient is not 0." * any("true" in x for x in selections),
        )
    if study.test_rows:
        yield _say(
            f"Each replicate draws {counted(study.test_rows, 'test row')} anew, with the same "
            "coefficients and scale of the noise. No estimator is fitted to them, and all are "
            "tested on them."
        )


def _replicates(summary: Summary) -> Iterator[Passage]:
    study, rule = summary.study, ""
    if study.precision:
        metrics = (verbatim(metric_heading(study, Measure(name))) for name in study.metrics)
        rule = (
            f"They were added in stages, up to {study.replicates:,}, until every estimator’s mean "
            f"of {in_a_sentence(metrics)} had a Monte Carlo standard error of at most "
            f"${numeral(100 * study.precision)}$% of that mean."
        ) + " This rule does not cover the measures of single terms." * bool(study.track)
    in_blocks = any(one.dependence.block > 1 for one in summary.performance.values())
    errors: dict[str, list[float]] = {}
    reported = set(_reported(study))
    for (_, _, measure), found in summary.performance.items():
        if math.isfinite(found.error) and measure in reported:
            errors.setdefault(metric_heading(study, measure), []).append(found.error)
    over = "designs, estimators and terms" if study.track else "designs and estimators"
    yield _say(
        f"Each design has {summary.replicates_done()}.",
        rule,
        "Monte Carlo errors treat the replicates that share a draw as one cluster." * in_blocks,
        summary.caveat(),
        "The table gives the median and the largest Monte Carlo standard error (MCSE) of each "
        f"measure, over all the {over}."
        if errors
        else "",
    )
    rows = [
        (heading, _cell(float(np.median(values)), 2), _cell(max(values), 2))
        for heading, values in errors.items()
    ]
    if rows:
        yield PrintedTable.of_rows("", ["Measure", "Median MCSE", "Largest MCSE"], rows)


def _failures(summary: Summary) -> Paragraph:
    study, total = summary.study, summary.total()
    counts = {_name(study, one): summary.total(one.name)["failed"] for one in study.estimators}
    sentences = [f"Of {counted(total.total() - total[''], 'fit')}, "]
    if failed := [f"{count:,} of {name}" for name, count in counts.items() if count]:
        sentences[0] += f"{total['failed']:,} failed: {in_a_sentence(failed)}."
        sentences.append(
            "A failed fit was not replaced, and its data were not drawn again. An estimator’s "
            "measures are over its other fits, so it is not ranked in a design where one failed."
        )
    else:
        sentences[0] += "none failed."
    if study.timeout:
        sentences.append(f"A fit would count as failed after ${numeral(study.timeout)}$ seconds.")
    if total["budget"]:
        sentences.append(
            f"In {counted(total['budget'], 'fit')}, the search for the global optimum ran out of "
            "its budget, and the best estimate that it had found was used."
        )
    return _say(*sentences)


def _software(study: Study, manifest: dict[str, Any]) -> Paragraph:
    used = environments_in(manifest)
    versions = dict.fromkeys(" ".join(pair) for one in used for pair in one["versions"].items())
    platforms = listed((one["platform"] for one in used), joint=" and ")
    return _say(
        verbatim(f"The study was run with {in_a_sentence(versions)}, on {platforms}."),
        f"The seed was {study.seed}, and each replicate had its own stream of random numbers.",
    )
