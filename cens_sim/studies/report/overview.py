"""The opening of a study's report.

It says which estimator is best, how often the intervals covered, and how reliable the fits were.
"""

from collections.abc import Iterator, Sequence
from itertools import product

from cens_sim.render.document import Block, Statement
from cens_sim.render.table import Cell, Panel, PrintedColumn, PrintedTable
from cens_sim.studies.config.study import Study
from cens_sim.studies.report.figures import ranking_plot
from cens_sim.studies.report.measures import Measure, measure_heading
from cens_sim.studies.report.methods import censored_shares
from cens_sim.studies.report.ranking import Outcome, Ranking, ranked_metrics
from cens_sim.studies.report.settings import (
    display_columns,
    estimator_heading,
    name_designs,
    setting_heading,
    setting_text,
    varying,
)
from cens_sim.studies.report.summary import Summary
from cens_sim.studies.run.results import DesignResults
from cens_sim.wording import counted, in_a_sentence, listed, number, percent_range, with_note

MOST_NAMED = 3  # rivals in one sentence; the table has them all
WIDE_TIE = 2  # a tie is pointed out if one mean is this many times the other
OUTCOME_HEADINGS: dict[str, Outcome] = {"Wins": "wins", "Ties": "ties", "Losses": "loses"}


def overview(
    summary: Summary, results: Sequence[DesignResults], rankings: Sequence[Ranking]
) -> Iterator[Block]:
    if summary.study.aims:
        yield summary.study.aims
    yield _size(summary, results)
    yield from _ranking_overview(summary, rankings)
    yield from coverage_statement(summary)
    yield " ".join(_reliability_sentences(summary))


def _size(summary: Summary, results: Sequence[DesignResults]) -> str:
    """Say how large the study is, and how much of its data was censored."""
    study = summary.study
    text = (
        f"{counted(len(study.designs), 'design')} × {summary.replicates_done()} × "
        f"{counted(len(study.estimators), 'estimator')}."
    )
    if means := [own.mean() for own in map(censored_shares, results) if len(own)]:
        text += f" On average {percent_range(means)} of a design's rows were censored."
    if summary.total()[""]:
        text += " This study is partial: every figure below rests on the fits done so far."
    return text


def _ranking_overview(summary: Summary, rankings: Sequence[Ranking]) -> Iterator[Block]:
    """Yield a paragraph on which estimator is best on each metric, a figure and a table."""
    if not rankings:
        yield _why_unranked(summary.study)
        return
    for ranking in rankings:
        yield ranking_statement(ranking, summary.study)
    yield ranking_plot(rankings, summary)
    yield _ranking_table(rankings, summary)
    if sentences := list(ranking_caveats(rankings, summary.study)):
        yield " ".join(sentences)


def _why_unranked(study: Study) -> str:
    if sum(estimator.attainable for estimator in study.estimators) < 2:
        cause = "fewer than two estimators compete"
    elif not ranked_metrics(study):
        cause = "no metric says whether its lowest or its highest value is best"
    else:
        cause = "in no design do two estimators have a value for every replicate"
    return f"No estimator is ranked, because {cause}."


def ranking_statement(ranking: Ranking, study: Study) -> Statement:
    """Write a paragraph on which estimator is best on a metric, by how much, and where not."""
    order, designs, headline = ranking.in_order(), len(study.designs), ranking.headline()
    wins = {name: ranking.designs(name, "wins") for name in order}
    own, ties = len(wins.pop(order[0])), len(ranking.designs(order[0], "ties"))
    headings = {name: estimator_heading(study, name) for name in order}
    leader = headings[order[0]]
    if headline == "depends":
        point = "the winner depends on the design"
    elif headline == "none":
        point = "no estimator beats all the others by more than noise"
        point += ", over the designs together" if own or any(wins.values()) else ""
    elif headline == "leads":
        point = f"{leader} leads where it has all its fits, but it may lack its worst"
    elif any(len(ranking.placings[e.name]) < designs for e in study.estimators if e.attainable):
        point = f"{leader} is best where it could be compared"
    else:
        point = f"{leader} is best{' overall' if designs > 1 else ''}"

    sentences = []
    if headline == "best" and not own and designs > 1:
        sentences.append(f"No one design shows that, but the {designs} designs together do.")
    elif designs > 1:
        subject = leader if headline in ("best", "leads") else f"{leader}, which leads on average,"
        sentences.append(f"{subject} wins in {own} of the {designs} designs and ties in {ties}.")
    for name in sorted(wins, key=lambda name: -len(wins[name]))[:MOST_NAMED]:
        if wins[name]:
            sentences.append(f"{headings[name]} wins {describe_designs(wins[name], study)}.")
    averages = in_a_sentence(
        f"{_average_text(ranking, name, study)} for {headings[name]}" for name in order[:MOST_NAMED]
    )
    distance = "ratio to" if ranking.by_ratio else "difference from"
    sentences.append(f"The {'average ' if designs > 1 else ''}{distance} the best is {averages}.")
    return Statement(
        f"{measure_heading(study, Measure(ranking.metric))}: {point}.", " ".join(sentences)
    )


def ranking_caveats(rankings: Sequence[Ranking], study: Study) -> Iterator[str]:
    """Yield the report's caveats on its ranking of the estimators.

    They name those left unranked because fits failed or are missing, and ties in which the means
    are far apart but too noisy to tell apart.
    """
    unranked, wide_ties = {}, {}
    for name in (estimator.name for estimator in study.estimators if estimator.attainable):
        ranked = [set(ranking.designs(name, *OUTCOME_HEADINGS.values())) for ranking in rankings]
        heading = estimator_heading(study, name)
        unranked[heading] = set(range(1, len(study.designs) + 1)) - set.intersection(*ranked)
        wide_ties[heading] = {
            one.design
            for ranking in rankings
            for one in ranking.placings[name]
            if ranking.by_ratio
            and one.outcome == "ties"
            and not 1 / WIDE_TIE < one.mean / one.best < WIDE_TIE
        }
    if places := _count_designs(unranked):
        yield (
            "An estimator is not ranked where some of its fits failed or are missing, or where "
            f"no rival has them all: {places}."
        )
    if places := _count_designs(wide_ties):
        yield (
            "Some ties show only that the results are noisy, since a mean differs from the best by "
            f"a factor of {WIDE_TIE} or more: {places}."
        )


def _count_designs(designs: dict[str, set[int]]) -> str:
    """Write "CL in 2 designs, NL in 1 design" for the estimators that have any designs."""
    places = (f"{name} in {counted(len(own), 'design')}" for name, own in designs.items() if own)
    return listed(places, most=5)


def describe_designs(numbers: Sequence[int], study: Study) -> str:
    """Describe some designs by the settings that they share, as in "wherever n = 20"."""
    settings = varying(display_columns(study.designs))
    shared = {
        name: values[numbers[0] - 1]
        for name, values in settings.items()
        if len({values[number - 1] for number in numbers}) == 1
    }
    if not shared:
        return f"in {name_designs(numbers)}"
    condition = in_a_sentence(
        f"{setting_heading(study, name)} = {setting_text(value)}" for name, value in shared.items()
    )
    if len(numbers) == 1:
        return f"in design {numbers[0]} ({condition})"
    alike = sum(
        all(settings[name][index] == value for name, value in shared.items())
        for index in range(len(study.designs))
    )
    if alike == len(numbers):
        return f"in all {alike} designs with {condition}"
    return f"in {len(numbers)} of the {alike} designs with {condition}"


def _average_text(ranking: Ranking, estimator: str, study: Study) -> str:
    """Write an estimator's average distance from the best, and its designs if it lacks some."""
    placed, designs = len(ranking.placings[estimator]), len(study.designs)
    note = f"{placed} of {designs} designs" if 0 < placed < designs else ""
    return with_note(number(ranking.average(estimator), 1 if ranking.by_ratio else None), note)


def _ranking_table(rankings: Sequence[Ranking], summary: Summary) -> PrintedTable:
    """Tabulate each estimator's average distance from the best, and its wins, ties and losses."""
    study, columns = summary.study, []
    for ranking in rankings:
        heading, leader = measure_heading(study, Measure(ranking.metric)), ranking.in_order()[0]
        averages = [
            Cell(_average_text(ranking, name, study), name == leader) for name in summary.names
        ]
        columns.append(
            PrintedColumn("Ratio" if ranking.by_ratio else "Difference", averages, heading)
        )
        for title, outcome in OUTCOME_HEADINGS.items():
            counts = [
                str(len(ranking.designs(e.name, outcome))) if e.attainable else "–"
                for e in study.estimators
            ]
            columns.append(PrintedColumn.of(title, counts, heading))
    notes = [
        "Estimators are compared by t tests of their paired differences. The best mean in a design "
        "wins if it beats every rival, and otherwise ties with those that do not lose to it. The "
        "best overall beats every rival when the designs are pooled. The tests allow for the "
        "numbers of designs, estimators and metrics, so that a winner is named among equal "
        "estimators in at most 5% of studies. Ratios are averaged over the designs geometrically.",
    ]
    if not all(ranking.by_ratio for ranking in rankings):
        notes.append("A metric that has a mean of zero or less is compared by differences.")
    notes += [
        f"{estimator.name} knows the true support, and does not compete."
        for estimator in study.estimators
        if not estimator.attainable
    ]
    headings = [estimator_heading(study, name) for name in summary.names]
    panel = Panel([PrintedColumn.of("Estimator", headings)], columns)
    return PrintedTable("", [panel], [*notes, summary.caveat()])


def coverage_statement(summary: Summary) -> Iterator[Statement]:
    """Yield a paragraph on how often the intervals covered, if the study has any."""
    study, parts = summary.study, []
    terms = [term for term in study.track if Measure("coverage", term) in summary.measures(term)]
    keys = list(product(summary.numbers, terms))
    for name in summary.names:
        found = [summary.performance[d, name, Measure("coverage", term)] for d, term in keys]
        fitted = sum(summary.performance[d, name, Measure("bias", term)].count for d, term in keys)
        if rates := [one.value for one in found if one.count]:
            lacking = fitted - sum(one.count for one in found)
            note = f" ({lacking:,} of {fitted:,} estimates had no interval)" if lacking else ""
            parts.append(f"{percent_range(rates)} for {estimator_heading(study, name)}{note}")
    if parts:
        detail = f"Over the designs and tracked terms, it is {in_a_sentence(parts)}."
        yield Statement(f"Coverage of the {100 * (study.intervals or 0):g}% intervals.", detail)


def _reliability_sentences(summary: Summary) -> Iterator[str]:
    """Yield sentences on failed fits, extreme fits, unproved fits and warnings."""
    diagnostics, total = summary.diagnostics, summary.total()
    headings = {name: estimator_heading(summary.study, name) for name in summary.names}

    def fits(status: str) -> str:
        names = (headings[name] for name in summary.names if summary.total(name)[status])
        return f"{counted(total[status], 'fit')} (of {listed(names)})"

    yield f"Means leave out {fits('failed')} that failed." if total["failed"] else "No fit failed."
    dominated = {
        heading: {mean.design for mean in diagnostics.dominated if mean.estimator == name}
        for name, heading in headings.items()
    }
    if places := _count_designs(dominated):
        yield f"A few extreme fits make up most of a mean for {places}: read the medians there too."
    else:
        yield "No mean is dominated by a few extreme fits."
    if total["optimal"]:
        yield f"Proved optimal: {total['optimal']:,} of {counted(total.total(), 'fit')}."
    if total["budget"]:
        yield f"The search for a proof was cut short in {fits('budget')}."
    if total["local"]:
        yield f"No proof was sought for {fits('local')}."
    if diagnostics.warnings:
        yield f"The fits gave {counted(diagnostics.warnings.total(), 'warning')}."
