import re
from pathlib import Path

import pytest

from cens_sim.errors import InputError
from cens_sim.files import SHIPPED_CONFIGS
from cens_sim.studies.config.load import load_study
from tests.helpers import SMALL, invoke

CLEAN = """\
seed: 3  # café
replicates: 2
estimators: [CL, NL]
penalty: {value: 0.05, loss: mean}
n: 20
p: 10
s: 2
snr: [8, 2]
"""


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("0.05", "5e-2").replace("s: 2", "s: 2.0").replace("p: 10", "p: 010").encode(),
        CLEAN.replace("snr", "SNR").replace("CL", "cl").replace("mean", "Mean").encode(),
        CLEAN.replace("n: 20", "n:\t20\t# rows").encode(),
        "\n".join(reversed(CLEAN.splitlines())).encode(),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_study(write, saved):
    clean = load_study(write(CLEAN)).manifest()
    assert load_study(write(saved)).manifest() == clean


BOMB = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
MANY = str(list(range(10, 1000)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL + "replicate: 3", "line 5: replicate: unknown key; did you mean 'replicates'?"),
        (SMALL + "estimators: [CL, lasso]", "line 5: estimators: unknown name 'lasso'"),
        (SMALL + "estimators: [CL, cl]", "'CL' is listed twice"),
        (SMALL + "estimators: [{name: CL, options: {budget: -1}}]", "budget: must not be negative"),
        (SMALL + "estimators: [{name: a, function: no.py:f}]", "there is no file"),
        (SMALL + "metrics: [x]", "choose from estimation_l1,"),
        (SMALL + "N: 30", "line 5: n: repeated key, first on line 1"),
        ("designs:\n\t- n: 3", "line 2: a tab indents"),
        ("# nothing\n", "the file is empty"),
        ("- 1", "must be a mapping"),
        ("n: [1, 2\np: 3", "line 2: not valid YAML"),
        (SMALL.replace("s: 2", "s: [2, 11]"), "line 3: s: must not exceed p"),
        (SMALL.replace("20", "20.5"), "line 1: n: must be a whole number"),
        (SMALL.replace("20", "1.000"), "n: 1.000 may have a thousands separator"),
        (SMALL.replace("20", "true"), "n: cannot be true"),
        (SMALL.replace("20", "[]"), "n: the list is empty"),
        (SMALL.replace("snr: 4", ""), "snr: is required"),
        (
            SMALL.replace("snr: 4", "noise:\n  - {sd: 1}\n  - {distribution: t, df: 3}"),
            "line 6: snr: is required, unless the t noise is given a size",
        ),
        (SMALL.replace("4", ".nan"), "line 4: snr: must be a finite number"),
        (SMALL.replace("4", "NaN"), "line 4: snr: must be a finite number"),
        (SMALL.replace("4", "2,5"), "line 4: snr: '2,5' has a decimal comma"),
        (SMALL.replace("4", "[2,5, 8]"), "line 4: snr: 2,5 looks like a decimal comma"),
        (SMALL + "censoring: {mean: [0,5]}", "mean: 0,5 looks like a decimal comma"),
        (SMALL + "censoring: {sd: 1,5}", "line 5: sd: 1,5 looks like a decimal comma"),
        (SMALL + "censoring:\n  sd: -1", "line 6: censoring.sd: must not be negative"),
        (SMALL + "censoring: {distribution: uniform, low: 2, high: 1}", "must not exceed high"),
        (SMALL + "noise: t", "noise.df: is required"),
        (SMALL + "penalty: {constant: 1, value: 1}", "needs exactly one of"),
        (SMALL + "penalty: 0.1", "penalty: must be a mapping"),
        (SMALL + "predictors: {correlation: {kind: ar, rho: 0.5}}", "did you mean 'ar1'?"),
        (SMALL + "seed: !!python/name:os.system", "is not supported"),
        (SMALL + "replicates: 1e12", "over the limit"),
        ("{n: 1e6, p: 1e6, s: 1, snr: 1}", "too much memory"),
        (f"{{n: {MANY}, p: {MANY}, s: 1, snr: {MANY}}}", "limit of 50,000 designs"),
        (BOMB, "aliases expand past the limit"),
        ("n: &n [*n]", "an alias holds itself"),
        ("n: " + "[" * 600, "nested"),
        ("#" * 300_000, "over the limit of 256 KiB"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_config_gets_its_line_and_cause_before_any_work(write, tmp_path, text, message):
    errors = invoke("run", write(text), status=2).stderr
    assert message in errors
    assert "study.yaml" in errors
    assert not (tmp_path / "results").exists()


def test_all_problems_come_at_once(write):
    text = "sead: 1\nn: 0\np: 3\ns: 4\nsnr: 1\nsnr: 2\nestimators: [XL]\ncensoring: {sd: -2}"
    with pytest.raises(InputError) as raised:
        load_study(write(text))
    lines = [line.split("line ")[1][0] for line in str(raised.value).splitlines()]
    assert lines == ["1", "2", "4", "6", "7", "8"]


def test_a_compact_list_is_read_as_a_list_with_a_warning(write):
    warnings = []
    study = load_study(write(SMALL.replace("4", "[8,2]")), warn=warnings.append)
    assert [design.snr for design in study.designs] == [8, 2]
    assert "line 4" in warnings[0]


@pytest.mark.parametrize(
    ("values", "warns"), [("0,1,0", False), ("1,-1,0", False), ("0,5,1", True)]
)
def test_a_compact_list_of_zeros_and_ones_needs_no_warning(write, values, warns):
    warnings = []
    config = f"n: 20\np: 3\nsnr: 2\ncoefficients: {{pattern: given, values: [{values}]}}"
    load_study(write(config), warn=warnings.append)
    assert bool(warnings) == warns


def test_axes_cross_with_the_last_written_fastest(write):
    study = load_study(
        write("""
        designs:
          - &first {n: 20, censoring: {mean: [0, 1], sd: [1, 3]}}
          - {<<: *first, p: 5, censoring: [none, {distribution: constant}]}
        p: [8, 9]
        s: 2
        snr: 1
        """)
    )
    found = [(d.p, *d.censoring.as_dict(defaults=False).values()) for d in study.designs]
    grid = [("normal", 1), ("normal", 3), ("normal", 1, 1), ("normal", 1, 3)]
    assert found == [(p, *c) for p in (8, 9) for c in grid] + [(5, "none"), (5, "constant")]


def test_only_a_design_listed_again_gets_new_data(write):
    text = SMALL + "designs: [{}, {censoring: {sd: 2.0}}, {penalty: {value: 1}}]"
    first, again, other_penalty = (design.data_key for design in load_study(write(text)).designs)
    assert first == other_penalty != again


@pytest.mark.parametrize("path", sorted(SHIPPED_CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_shipped_config_loads_by_name_without_warnings(path):
    if path.stem == "jacobson_zou":
        pytest.importorskip("sklearn")
    assert load_study(path.stem, warn=pytest.fail).name == path.stem


def test_a_config_extends_a_file_beside_it_or_a_built_in_one(write):
    Path("base").mkdir()
    write("def fit(X, y, c, lam): pass", "base/mine.py")
    write("extends: table1\nestimators: [{function: mine.py:fit}]\nseed: 1", "base/table1.yaml")
    study = load_study(write("extends: base/table1\nseed: 2\ncensoring: constant"))
    assert (study.seed, study.estimators[0].name, len(study.designs)) == (2, "fit", 24)
    assert study.designs[0].censoring.redraw_every == 1


@pytest.mark.parametrize(
    ("base", "message"),
    [
        ("\nsead: 1", "base.yaml, line 2: sead: unknown key"),
        ("extends: study", "base.yaml, line 1: extends: study leads back"),
        ("extends: tabel1", "did you mean 'table1'"),
        ("extends: [a, b]", "must name one config"),
    ],
)
def test_a_fault_in_an_extended_config_is_placed_there(write, base, message):
    write(base, "base.yaml")
    with pytest.raises(InputError, match=message):
        load_study(write(SMALL + "extends: base.yaml"))


@pytest.mark.parametrize(
    ("n", "p", "gigabytes"),
    [
        (5000, 10_000, None),
        (10_000, 20_000, 16),
        (10_000_000, 20, 24),
        (40_000_000, 1, 35),
        (10, 20_000_000, 64),
    ],
)
def test_a_large_design_is_accepted_with_the_memory_that_it_can_need(n, p, gigabytes):
    said = []
    load_study({"n": n, "p": p, "s": 1, "snr": 1}, warn=said.append)
    assert re.findall(r"up to (\d+) GB", "".join(said)) == ([str(gigabytes)] if gigabytes else [])


@pytest.mark.parametrize(("n", "p"), [(10_000, 20_001), (50_000_000, 1), (200_000_000, 1)])
def test_a_design_that_is_too_large_is_refused(n, p):
    with pytest.raises(ValueError, match=f"{n:,} × {p:,} needs too much memory"):
        load_study({"n": n, "p": p, "s": 1, "snr": 1})
