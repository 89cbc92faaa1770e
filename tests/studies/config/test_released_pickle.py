"""A study that was pickled before its classes were renamed and given new keys."""

import pickle
from pathlib import Path

from cens_sim.studies.config.load import load_study
from cens_sim.studies.simulation.sample import draw_sample

CONFIG = Path(__file__).with_name("released_study.yaml")


def test_it_opens_and_draws_the_same_data():
    then, now = pickle.loads(CONFIG.with_suffix(".pickle").read_bytes()), load_study(CONFIG)
    assert then.designs == now.designs
    assert then.label("n") == "n"
    for old, new in zip(then.designs, now.designs, strict=True):
        assert vars(old)["data_key"] == new.data_key  # as that release computed it
        assert draw_sample(old, 0, 1).fingerprint == draw_sample(new, 0, 1).fingerprint
