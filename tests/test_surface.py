"""Whatever a program could rely on in a release is still there."""

import json
from contextlib import chdir

import pytest

from tests.surface import FOLDER, ORDERED, snapshot


@pytest.fixture(scope="module")
def present(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("surface")):
        return snapshot()


def losses(released, present):
    """Return what a program that was written for the `released` surface would now miss."""
    lost = {}
    for name, items in released.items():
        now = present.get(name, [])
        if name.startswith(ORDERED):
            lost[name] = [item for place, item in enumerate(items) if [item] != now[place:][:1]]
        elif name.startswith("required"):  # here it is a gain that breaks a program
            lost[name] = sorted(set(now) - set(items))
        else:
            lost[name] = sorted(set(items) - set(now))
    return {name: items for name, items in lost.items() if items}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda path: path.stem)
def test_nothing_that_was_released_is_lost(present, path):
    assert losses(json.loads(path.read_bytes()), present) == {}


def test_a_loss_a_new_order_or_a_new_demand_is_seen_and_a_gain_is_not():
    released = {"flags": ["a", "b"], "columns": ["a", "b"], "required": ["a"]}
    grown = {"flags": ["c", "b", "a"], "columns": ["a", "b", "c"], "required": []}
    assert losses(released, grown) == {}
    broken = {"flags": ["a"], "columns": ["a", "c", "b"], "required": ["a", "b"]}
    assert losses(released, broken) == {"flags": ["b"], "columns": ["b"], "required": ["b"]}
