"""A config's title, aims and labels."""

import pytest

from cens_sim.errors import InputError
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study

BASE = "n: 20\np: 4\ns: 2\nsnr: 4\ncensoring: {share: [0.2, 0.4]}\n"


def test_words_are_kept_in_the_manifest_and_change_no_fit(write):
    words = "title: A  Study\naims: [One., Two.]\nlabels: {Share: Censored, cl: Ours, N: 100}\n"
    plain, worded = load_study(write(BASE)), load_study(write(BASE + words))
    again = Study.from_manifest(worded.manifest())
    assert (again.title, again.aims) == ("A Study", "One.\n\nTwo.")
    assert again.labels == {"censoring.share": "Censored", "CL": "Ours", "n": "100"}
    assert (again.label("CL"), again.label("NL"), again.label("p", "P")) == ("Ours", "NL", "P")
    assert worded.series(worded.designs[0]) == plain.series(plain.designs[0])


@pytest.mark.parametrize(
    ("labels", "warning"),
    [
        ("{censoring.shar: Share}", "did you mean 'censoring.share'"),
        ("{n: Rows, in all}", "put quotes around a heading that has a comma"),
    ],
)
def test_a_label_for_nothing_gets_a_warning(write, labels, warning):
    warnings = []
    load_study(write(f"{BASE}labels: {labels}"), warn=warnings.append)
    assert [warning in text for text in warnings] == [True]


def test_a_title_must_be_text(write):
    with pytest.raises(InputError, match="line 6: title: must be text"):
        load_study(write(BASE + "title: {Study: one}"))


@pytest.mark.parametrize("labels", ["{CL: NL}", "{CL: Lasso, NL: Lasso}"])
def test_two_estimators_cannot_share_a_heading(write, labels):
    with pytest.raises(InputError, match="CL and NL would both be headed"):
        load_study(write(f"{BASE}labels: {labels}"))
