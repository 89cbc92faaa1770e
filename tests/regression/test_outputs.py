"""The files that a fit writes."""

import gzip
import os
import threading
from pathlib import Path

import pandas as pd
import pytest

from cens_sim import InputError, fit_data, load_model
from tests.helpers import invoke, posix_only
from tests.regression.helpers import TOBIT, run

WRITERS = {
    "--fitted": ["fit", "data.csv", *TOBIT.split(), "--fitted"],
    "--save": ["fit", "data.csv", *TOBIT.split(), "--save"],
    "--out": ["predict", "model.json", "data.csv", "--out"],
}


@posix_only
@pytest.mark.parametrize("option", WRITERS)
def test_output_goes_through_a_link_or_a_pipe(model, option):
    invoke(*WRITERS[option], "plain")
    Path("link").symlink_to("target")
    invoke(*WRITERS[option], "link")
    assert Path("link").is_symlink()
    assert Path("target").read_text() == Path("plain").read_text()

    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe").read_text()), daemon=True)
    reader.start()
    invoke(*WRITERS[option], "pipe")
    reader.join(10)
    assert received == [Path("plain").read_text()]


def test_no_output_overwrites_an_input_or_another_output(model):
    assert "overwrite the model" in invoke(*WRITERS["--out"], "model.json", status=2).stderr
    assert "overwrite the data" in invoke(*WRITERS["--save"], "data.csv", status=2).stderr
    assert "overwrite --save" in run("data.csv", f"{TOBIT} --save a --fitted a", 2).stderr


def test_a_tilde_is_the_home_folder_in_every_path(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "home.csv").write_text("y,x\n0,1\n0,3\n2,2\n3,5\n5,4\n6,7\n")
    options = {"response": "y", "limit": 0, "method": "Tobit"}
    model = fit_data("~/home.csv", save="~/one.json", **options)
    model.save("~/two.json")
    assert load_model("~/one.json") == load_model(tmp_path / "two.json") == model
    with pytest.raises(InputError, match="would overwrite the data"):
        fit_data("~/home.csv", fitted="~/home.csv", **options)
    with pytest.raises(InputError, match="written as CSV"):
        fit_data("~/home.csv", fitted="~/fitted.xlsx", **options)
    for name in ("fitted.csv", "fitted.csv.gz"):
        fit_data("~/home.csv", fitted=f"~/{name}", **options)
    unpacked = gzip.decompress((tmp_path / "fitted.csv.gz").read_bytes())
    assert unpacked == (tmp_path / "fitted.csv").read_bytes()


@pytest.mark.parametrize("option", ["--fitted", "--out"])
def test_predictions_may_be_zipped_or_parquet(model, option, monkeypatch):
    invoke(*WRITERS[option], "plain.csv")
    invoke(*WRITERS[option], "packed.zip")
    expected = pd.read_csv("plain.csv", float_precision="round_trip")
    assert pd.read_csv("packed.zip", float_precision="round_trip").equals(expected)
    with monkeypatch.context() as patch:
        patch.setattr("cens_sim.regression.outputs.find_spec", lambda _: None)
        assert "written as CSV" in invoke(*WRITERS[option], "text.parquet").stderr
    assert Path("text.parquet").read_bytes() == Path("plain.csv").read_bytes()
    pytest.importorskip("pyarrow")
    invoke(*WRITERS[option], "typed.parquet")
    pd.testing.assert_frame_equal(
        pd.read_parquet("typed.parquet"), expected, check_dtype=False, check_exact=True
    )
