"""Short ways to read a data set, without fitting it."""

import numpy as np
import pandas as pd

from cens_sim.messages import Messages
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.options import FitOptions


def load(columns, messages=None, **choices):
    """Read a response `y`, unless the choices name another. A predictor `x` is added if need be."""
    frame = pd.DataFrame(columns)
    frame = frame if "x" in frame else frame.assign(x=np.cos(np.arange(len(frame))))
    response = None if {"formula", "between"} & set(choices) else "y"
    return load_dataset(frame, FitOptions(response, **choices), messages or Messages())


def read(columns, messages=None, **choices):
    return load(columns, messages, **choices).response


def warnings_of(columns, **choices):
    load(columns, messages := Messages(), **choices)
    return "\n".join(messages.warnings)


def pattern(response):
    """Return a sign for each row: < or > if it is censored, ~ for an interval, = if measured."""
    kinds = [response.below, response.above, response.interval]
    return "".join(np.select(kinds, ["<", ">", "~"], "="))
