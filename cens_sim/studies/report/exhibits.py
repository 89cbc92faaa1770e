"""A table or a figure for a paper, of the results that a user chooses from a study's summary."""

import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from cens_sim.errors import InputError, suggest
from cens_sim.files import user_path
from cens_sim.messages import Message, Option
from cens_sim.render.document import TABLE_SUFFIXES, write_table
from cens_sim.render.table import as_text, terminal_width
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.folder import read_folder, result_rows, write_rows
from cens_sim.studies.report.measures import TERM_METRICS, Measure, measure_heading, term_measures
from cens_sim.studies.report.settings import (
    Columns,
    all_settings,
    display_columns,
    is_same_setting,
    setting_heading,
    setting_text,
    settings_named,
    varied_options,
    varying,
)
from cens_sim.studies.report.summary import Summary, paper_table
from cens_sim.studies.run.plan import find_estimators
from cens_sim.studies.run.results import DesignResults
from cens_sim.studies.simulation.metrics import EXTRAS
from cens_sim.studies.statistics import present
from cens_sim.wording import file_stem, in_a_sentence, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cens_sim.studies.report.curves import Curves

FIGURE_SUFFIXES = (".pdf", ".png", ".svg", ".eps", ".csv")
PRINT_DPI = 300
INCHES = 1, 30  # the least and the greatest side of a figure
SMALLEST_PANEL = 0.45  # inches
MOST_PANELS = 48
CRAMPED = (
    "the labels leave little room for the curves. Give a larger {option.size}, or draw less with "
    "{option.where} or {option.estimators}."
)

Names = str | Iterable[str]
PathName = str | os.PathLike[str]
Item = TypeVar("Item")


def make_table(
    folder: PathName,
    show: Names,
    *,
    term: Names = (),
    estimators: Names = (),
    where: Mapping[str, Any] | None = None,
    caption: str = "",
    label: str = "",
    out: PathName | None = None,
    warn: Callable[[Message], None] = warnings.warn,
) -> str:
    """Do what `cens-sim table` does, and return the table as text.

    Args:
        folder: A finished or partial study.
        show: Metrics of the study, or measures of a tracked term, such as "bias".
        term: The tracked terms whose measures are shown; by default, all.
        estimators: The estimators to show, in order; by default, all.
        where: The value, or a list of values, that some settings must have, as in {"n": 80}.
        caption: By default, the names of what is shown.
        label: LaTeX's key for the table; by default, "tab:" and the file's stem.
        out: A file to write, whose name ends in .tex, .md, .html or .csv.
        warn: Called if `term` has no effect.
    """
    path = _output(out, TABLE_SUFFIXES)
    if not re.fullmatch(r"[\w:.+/-]*", label, re.ASCII):
        raise _fault("label", label, "use only letters, digits and _ : . + / -")
    _, summary = _chosen_results(folder, estimators, where)
    measures = _chosen_measures(summary, "show", show, term)
    _warn_if_unused(term, "show", measures, warn)
    caption = caption or _default_caption(summary, measures)
    if path and path.suffix.lower() == ".csv":
        write_rows(path, result_rows(summary, product(summary.numbers, summary.names, measures)))
    elif path:
        table = replace(paper_table(summary, measures, "in bold"), caption=caption)
        write_table(table, path, label or f"tab:{file_stem(path.stem)}")
    printed = replace(paper_table(summary, measures, "with *"), caption=caption)
    return as_text(printed, terminal_width())


def make_plot(
    folder: PathName,
    x: str,
    y: Names,
    *,
    term: Names = (),
    estimators: Names = (),
    where: Mapping[str, Any] | None = None,
    size: tuple[float, float] | None = None,
    out: PathName | None = None,
    warn: Callable[[Message], None] = warnings.warn,
) -> "Figure":
    """Do what `cens-sim plot` does, and return the figure. Its `get_label()` is a caption for it.

    Args:
        folder: A finished or partial study.
        x: A setting, an option under `vary`, or "truth", which is the term's true value.
        y: A metric of the study or a measure of a tracked term, or several.
        term: The tracked terms whose measures are drawn; by default, all.
        estimators: The estimators to draw; by default, all.
        where: The value, or a list of values, that some settings must have, as in {"n": 80}.
        size: The width and the height, in inches.
        out: A file to write: .pdf, .png, .svg or .eps for the figure, or .csv for its points.
        warn: Called if the figure is too small for what it shows, or if `term` has no effect.
    """
    from cens_sim.render.figures import save, smallest_panel
    from cens_sim.studies.report.curves import paper_plot

    path = _output(out, FIGURE_SUFFIXES)
    if size is not None and not (len(size) == 2 and all(INCHES[0] <= s <= INCHES[1] for s in size)):
        raise _fault("size", None, "give a width and a height of {} to {} inches".format(*INCHES))
    results, summary = _chosen_results(folder, estimators, where)
    measures = _chosen_measures(summary, "y", y, term)
    if x != "truth":
        _warn_if_unused(term, "y", measures, warn)
    curves = _chosen_curves(results, summary, x, _chosen_terms(summary, term))
    panels = len(curves.panels) * len(measures)
    if is_csv := path and path.suffix.lower() == ".csv":
        points = list(product(measures, (one for own in curves.panels.values() for one in own)))
        rows = result_rows(summary, ((one.design, one.estimator, m) for m, one in points))
        write_rows(path, [row | {"x": one.x} for row, (_, one) in zip(rows, points, strict=True)])
        curves = curves._replace(panels=dict(list(curves.panels.items())[:MOST_PANELS]))
    elif panels > MOST_PANELS:
        raise InputError(Message("that makes {n} panels; choose with {option.where}", n=panels))
    plot = paper_plot(summary, measures, curves, size)
    plot.figure.set_label(plot.caption)
    if path and not is_csv:
        save(plot.figure, path, PRINT_DPI)
        if smallest_panel(plot.figure) < SMALLEST_PANEL:
            warn(Message(CRAMPED, code="cramped-figure"))
    return plot.figure


def _fault(option: str, value: Any, cause: str) -> InputError:
    return InputError(Message("{given}: {cause}", given=Option.named(option, value), cause=cause))


def _output(out: PathName | None, suffixes: Sequence[str]) -> Path | None:
    """Check the name of the file to write, and make its folder."""
    if out is None:
        return None
    if (path := user_path(out)).suffix.lower() not in suffixes:
        raise _fault("out", str(out), f"the name must end in {in_a_sentence(suffixes, 'or')}")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _words(names: Names) -> list[str]:
    return list(dict.fromkeys([names] if isinstance(names, str) else names or ()))


def _spelt(word: str, choices: Iterable[str]) -> list[str]:
    """List the choices that are this word, or else those that differ from it only in case."""
    choices = list(choices)
    return [word] if word in choices else [c for c in choices if c.casefold() == word.casefold()]


def _chosen_results(
    folder: PathName, estimators: Names, where: Mapping[str, Any] | None
) -> tuple[list[DesignResults], Summary]:
    """Read a study, and return the results and the summary of the chosen designs and estimators."""
    _, results = read_folder(user_path(folder))
    study = results[0].study
    names = _chosen_estimators(study, _words(estimators))
    # Settings are found under their own names, and also as tables join them, as in "t, df 3".
    settings: Columns = {"design": [one.number for one in results]}
    settings |= all_settings(study.designs) | display_columns(study.designs)
    options = varied_options(study)
    for word, wanted in (where or {}).items():
        if any(word in own for own in options.values()) and word not in settings:
            values = {name: options[name][word] for name in names if word in options[name]}
            kept = _matching(word, wanted, values)
            names = [name for name in names if name in kept or name not in values]
            continue
        found = settings_named(word, settings)
        if len({tuple(settings[name]) for name in found}) != 1:
            cause = f"this could be {' or '.join(found)}" if found else suggest(word, settings)
            raise _fault("where", word, cause if found else f"there is no such setting; {cause}")
        results = _matching(word, wanted, {r: settings[found[0]][r.number - 1] for r in results})
    summary = Summary.of(results)
    return results, summary.select(summary.numbers, names)


def _matching(word: str, wanted: Any, values: Mapping[Item, Any]) -> list[Item]:
    """List the items whose value is wanted. That may be a list, or a text such as "80,160"."""

    def having(one: Any) -> list[Item]:
        return [item for item, value in values.items() if is_same_setting(one, value)]

    if whole := having(wanted):
        return whole
    choices = wanted.split(",") if isinstance(wanted, str) else np.atleast_1d(wanted).tolist()
    if lacking := [one for one in choices or [""] if not having(one)]:
        present_values = listed(map(setting_text, values.values()))
        raise _fault("where", f"{word}={lacking[0]}", f"{word} is only {present_values} here")
    kept = {item for one in choices for item in having(one)}
    return [item for item in values if item in kept]


def _chosen_estimators(study: Study, words: list[str]) -> list[str]:
    """List the estimators that the words name. An entry with `vary` stands for all it makes."""
    names, chosen = [estimator.name for estimator in study.estimators], []
    for word in words:
        places = find_estimators(study, word, "estimators")
        chosen += [word] if word in names else [names[place] for place in places]
    return _words(chosen) or names


def _chosen_terms(summary: Summary, term: Names) -> list[str]:
    track = summary.study.track
    for word in _words(term):
        if word not in track:
            advice = suggest(word, track) if track else "add `track` to the config"
            raise _fault("term", word, f"the study does not track this; {advice}")
    return _words(term) or list(track)


def _chosen_measures(summary: Summary, option: str, words: Names, term: Names) -> list[Measure]:
    """List the measures that a user named with this option: the metrics, and then each term's."""
    study, terms = summary.study, _chosen_terms(summary, term)
    offered = [Measure(metric) for metric in study.metrics]
    offered += [measure for one in terms for measure in term_measures(study, one)]
    measures = []
    for word in _words(words) or [""]:
        spelt = _spelt(word, dict.fromkeys(measure.metric for measure in offered))
        if not spelt:
            cause = suggest(word, (measure.metric for measure in offered), listed=30)
            if word in TERM_METRICS and not (terms and study.intervals):
                cause = f"add `{'intervals' if terms else 'track'}` to the config, and run it again"
            elif word.startswith(EXTRAS):
                cause = "list it under `metrics` in the config, and run that again"
            raise _fault(option, word, f"the study has no such result; {cause}")
        found = [measure for measure in offered if measure.metric == spelt[0]]
        if not any(one.count for (*_, m), one in summary.performance.items() if m in found):
            cause = "no chosen fit has a value; a study from an older release needs running again"
            raise _fault(option, word, cause)
        measures += found
    return sorted(measures, key=lambda measure: ["", *terms].index(measure.term))


def _warn_if_unused(
    term: Names, option: str, measures: Sequence[Measure], warn: Callable[[Message], None]
) -> None:
    """Warn if a term was chosen, although this option names no measure of one."""
    if (terms := _words(term)) and not any(measure.term for measure in measures):
        cause = (
            "{option.term} has no effect, since {chosen} names only metrics of the whole fit. For "
            "one term, name a measure such as bias or rmse."
        )
        warn(Message(cause, code="unused-term", terms=terms, chosen=Option.named(option)))


def _default_caption(summary: Summary, measures: Sequence[Measure]) -> str:
    """Name what a table shows, and the settings that were chosen from those that vary."""
    study = summary.study
    fixed = [
        f"{setting_heading(study, name)} = {setting_text(chosen.pop())}"
        for name, values in varying(display_columns(study.designs)).items()
        if len(chosen := {values[number - 1] for number in summary.numbers}) == 1
    ]
    headings = "; ".join(measure_heading(study, measure) for measure in measures)
    return f"{headings}, for {in_a_sentence(fixed)}." if fixed else f"{headings}."


def _chosen_curves(
    results: Sequence[DesignResults], summary: Summary, x: str, terms: Sequence[str]
) -> "Curves":
    """Return the curves against a term's truth, an estimator's option or a design's setting."""
    from cens_sim.studies.report.curves import against_option, against_setting, against_truth

    settings, options = varying(display_columns(summary.designs)), varied_options(summary.study)
    if x == "truth":
        if len(terms) != 1:
            cause = Message("name one tracked term with {option.term}")
            raise _fault("x", x, cause if terms else "add `track` to the config")
        return against_truth(summary, terms[0], [_truth(one, terms[0]) for one in results])
    if x not in settings and any(x in options[name] for name in summary.names):
        return against_option(summary, x)
    others = [key for name in summary.names for key in options[name]] + ["truth"] * bool(terms)
    return against_setting(summary, x, "x", others)


def _truth(results: DesignResults, term: str) -> float:
    """Return a term's true value in a design, which all its replicates must share."""
    truths = present(results.truths[term])
    if not len(truths):
        raise _fault("x", "truth", f"design {results.number} has none stored; run the study again")
    if not math.isclose(truths.min(), truths.max(), rel_tol=1e-9):
        cause = (
            f"the true {term} differs between the replicates of design {results.number}. Fix it, "
            "as with `coefficients: {pattern: given, values: …}` or `signs: positive`"
        )
        raise _fault("x", "truth", cause)
    return float(f"{truths[0]:.12g}")
