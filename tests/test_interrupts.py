"""Ctrl-C is heard wherever it lands."""

import signal
import time

import pytest

from cens_sim import interrupts


@pytest.fixture(autouse=True)
def _listening():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


class Dropping:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


def steps(block, *actions):
    """Return how many of the actions were finished before Ctrl-C came out of the block."""
    done = []
    with pytest.raises(KeyboardInterrupt), block:
        done.extend(action() and None for action in actions)
    return len(done)


def test_one_that_a_finaliser_drops_is_repeated():
    assert steps(interrupts.heeded(), Dropping, *[lambda: time.sleep(0.01)] * 500) < 500


def test_an_error_that_follows_one_is_reported_as_it():
    assert steps(interrupts.heeded(), Dropping, lambda: 1 / 0) == 1
    with pytest.raises(ZeroDivisionError), interrupts.heeded():
        _ = 1 / 0


def test_a_deferred_one_waits_for_the_end_of_the_block():
    assert steps(interrupts.deferred(), lambda: signal.raise_signal(signal.SIGINT), list) == 2
