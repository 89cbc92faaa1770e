"""A study's written methods, from which a reader could run the same study again.

They follow the ADEMP structure of Morris, White and Crowther (2019): aims, data, estimands, methods
and performance measures. The settings of a design describe themselves. This module joins their
sentences, and says once what all the designs share.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cens_sim.estimators.protocol import takes_design_lam
from cens_sim.estimators.registry import ESTIMATORS
from cens_sim.files import write_text
from cens_sim.render.document import Block
from cens_sim.render.table import PrintedTable
from cens_sim.studies.config.study import EstimatorEntry, Study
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
from cens_sim.studies.simulation.design import Numbers
from cens_sim.studies.simulation.metrics import EXTRAS, RISK_DRAWS, SELECTED, Metric
from cens_sim.studies.simulation.notation import Sentences, numeral, predictor, verbatim
from cens_sim.studies.simulation.row_functions import position_of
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

_Parts = dict[str, list[Sentences]]  # each part's description in every design, or [] if it has none


def write_methods(summary: Summary, manifest: dict[str, Any]) -> None:
    """Write methods.md and methods.tex in the study's folder."""
    study = summary.study
    sections: dict[str, Sequence[Passage]] = {
        "Aims": list(_aims(study)),
        "Data-generating mechanisms": list(_data(study)),
        "Estimands": list(_estimands(study)),
        "Methods": list(_estimators(study)),
        "Performance measures": list(_measures(study)),
        "Replicates and Monte Carlo error": list(_replicates(summary)),
        "Failures": [_failures(summary)],
        "Software": [_software(study, manifest)],
    }
    title = study.title or f"Simulation study: {study.name}"
    write_text(summary.folder / "methods.md", methods_markdown(title, sections))
    write_text(summary.folder / "methods.tex", methods_latex(title, sections))


def describe_study(study: Study) -> Iterator[Block]:
    """Yield the paragraphs and tables that say how data are drawn and what is fitted to them."""
    return as_blocks([*_data(study), *_estimators(study)])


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


def _data(study: Study) -> Iterator[Passage]:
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
    yield from _designs(study, parts)


def _parts(study: Study) -> _Parts:
    described = [design.describe() for design in study.designs]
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


def _designs(study: Study, parts: _Parts) -> Iterator[Passage]:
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
        sentences.append("They form a full factorial.")
    if any(design.censoring.is_calibrated for design in study.designs):
        columns["d"] = [_cell(study.limit_offset(number + 1), 4) for number in range(count)]
        legend.append("the constant $d$ that a pilot simulation calibrated")
    if columns:
        sentences.append(f"The table gives {in_a_sentence(legend)}.")
    if any("–" in cells for cells in columns.values()):
        sentences.append("A dash marks what does not apply, or was not recorded.")
    yield _say(*sentences, *_shared_data(study), lead="Designs.")
    if columns:
        table = {"Design": [str(number + 1) for number in range(count)]} | columns
        yield PrintedTable.of_rows("", list(table), zip(*table.values(), strict=True))


def _cell(value: float | None, digits: int = 12) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def _shared_data(study: Study) -> Iterator[str]:
    """Say which designs see the same data, and which have the same settings but other data."""
    groups: dict[str, list[str]] = {}
    for number, design in enumerate(study.designs, 1):
        groups.setdefault(design.data_key, []).append(str(number))
    if sharing := [in_a_sentence(group) for group in groups.values() if len(group) > 1]:
        yield f"These designs are run on the same data sets: {'; '.join(sharing)}."
    if any(design.repeat for design in study.designs):
        yield "A design that repeats an earlier one’s settings has data of its own."


def _estimands(study: Study) -> Iterator[Passage]:
    truths = (design.noise.describe_truth() for design in study.designs if not design.generator)
    sentences = list(dict.fromkeys(text for truth in truths for text in truth))
    if any(design.generator for design in study.designs):
        sentences.append("A function that draws the data gives their true values.")
    if study.track:
        terms = in_a_sentence(map(_term, study.track))
        sentences.append(f"We also report separately on {terms}.")
    yield _say(
        "The estimands are the coefficients, and any intercept, of the conditional $τ$ quantile "
        "of the latent response, before censoring.",
        *sentences,
    )


def _term(name: str) -> str:
    if (position := position_of(name)) is not None:
        return f"the coefficient of ${predictor(position)}$"
    scale = "the noise’s scale $σ$ where that is constant (for normal noise, its SD)"
    ours = {"intercept": "the intercept", "sigma": scale}
    return ours.get(name, f"the coefficient of the column {verbatim(name)}")


def _gets_lam(estimator: EstimatorEntry) -> bool:
    return estimator.method is None or takes_design_lam(ESTIMATORS[estimator.method])


def _with_options(text: str, options: dict[str, Any]) -> str:
    texts = {key: _cell(v, 9) if isinstance(v, float) else v for key, v in options.items()}
    given = [f"{key} = {value}" for key, value in texts.items()]
    return verbatim(f"{text} (options: {', '.join(given)})" if given else text)


def _estimators(study: Study) -> Iterator[Passage]:
    yield _say("In each design, every estimator is fitted to the same replicates.")
    for one in study.estimators:
        renamed = f"cens-sim’s {one.method}, " if _name(study, one) != one.method else ""
        what = _with_options(f"{renamed}{one.summary}" if one.method else one.summary, one.options)
        yield Paragraph(f"{what}.", f"{_name(study, one)}:", is_item=True)
    if given := [_name(study, one) for one in study.estimators if _gets_lam(one)]:
        yield from _part("Penalty", _parts(study)["Penalty"])
        yield _say(f"This $λ$ is given to {in_a_sentence(given)}.")
    if study.intervals:
        yield _say(
            f"Confidence intervals have the level ${numeral(100 * study.intervals)}$%. Those of "
            "cens-sim’s estimators are centred on a refit with no penalty, and have standard "
            "errors from the likelihood where there is one, and otherwise from the bootstrap."
        )


def _definition(metric: Metric) -> str:
    if metric.plugin:
        function = f"the value of the function {metric.plugin.function}"
        return _with_options(function, metric.plugin.json_options)
    if metric.name.startswith(EXTRAS):
        return f"the number that the estimator reports as {verbatim(metric.name[len(EXTRAS) :])}"
    return METRIC_DEFINITIONS[metric.name]


def _measures(study: Study) -> Iterator[Passage]:
    yield _say(
        "We report the mean over the replicates of each of the following. A hat marks an "
        "estimate, and $α$ and $β$ stand here for the true values."
    )
    definitions = [_definition(study.metric(name)) for name in study.metrics]
    for name, definition in zip(study.metrics, definitions, strict=True):
        heading = verbatim(metric_heading(study, Measure(name)))
        yield Paragraph(f"{definition}.", f"{heading}:", is_item=True)
    if names := {one.metric: one for one in all_measures(study) if one.term}:
        yield _say("A single term’s error is its estimate less that replicate’s true value.")
        for name, measure in names.items():
            heading = verbatim(metric_heading(study, measure))
            yield Paragraph(f"{MEASURE_DEFINITIONS[name]}.", f"{heading}:", is_item=True)
    if "selection_rate" in names or any("selected" in text for text in definitions):
        yield _say(
            "A predictor is true if its true coefficient is not 0. It is selected if its estimate "
            f"exceeds ${numeral(SELECTED)}$ times the largest true coefficient, in absolute value."
        )
    if study.test_rows:
        yield _say(
            f"Each replicate draws {counted(study.test_rows, 'test row')} from its own model, with "
            "the same coefficients and scale of the noise. All estimators are tested on them."
        )


def _replicates(summary: Summary) -> Iterator[Passage]:
    study, rule = summary.study, ""
    if study.precision:
        rule = (
            "A design stopped once the Monte Carlo standard error of each metric’s mean was within "
            f"${numeral(100 * study.precision)}$% of that mean, or at {study.replicates:,}."
        )
    in_blocks = any(one.dependence.block > 1 for one in summary.performance.values())
    errors: dict[str, list[float]] = {}
    for (_, _, measure), found in summary.performance.items():
        if math.isfinite(found.error):
            errors.setdefault(metric_heading(study, measure), []).append(found.error)
    yield _say(
        f"Each design has {summary.replicates_done()}.",
        rule,
        "Replicates that share a draw count as one cluster in the errors." if in_blocks else "",
        summary.caveat(),
        "The table gives the Monte Carlo standard errors that resulted, over all the designs, "
        "estimators and terms."
        if errors
        else "",
    )
    rows = [
        (heading, _cell(float(np.median(values)), 2), _cell(max(values), 2))
        for heading, values in errors.items()
    ]
    if rows:
        yield PrintedTable.of_rows("", ["Measure", "Median error", "Largest error"], rows)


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
        sentences.append(f"A fit counted as failed after ${numeral(study.timeout)}$ seconds.")
    if total["budget"]:
        sentences.append(
            f"In {counted(total['budget'], 'fit')}, the search for the global optimum ran out of "
            "its budget, and the best estimate that it had found was used."
        )
    return _say(*sentences)


def _software(study: Study, manifest: dict[str, Any]) -> Paragraph:
    used = [manifest, *manifest.get("also_fitted_with", ())]
    versions = dict.fromkeys(" ".join(pair) for one in used for pair in one["versions"].items())
    platforms = listed((one["platform"] for one in used), joint=" and ")
    return _say(
        verbatim(f"The study was run with {in_a_sentence(versions)}, on {platforms}."),
        f"The seed was {study.seed}, and each replicate had its own stream of random numbers.",
    )
