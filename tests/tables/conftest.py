import pytest

from cens_sim.messages import Messages
from cens_sim.regression.data.dataset import load_dataset
from cens_sim.regression.options import FitOptions
from cens_sim.tables.read import read_table


@pytest.fixture
def load(write):
    def load(content, messages=None, **choices):
        source = write(content, "data") if isinstance(content, str | bytes) else content
        return load_dataset(source, FitOptions("y", 1.0, **choices), messages or Messages())

    return load


@pytest.fixture
def read(write):
    def read(content, known_column="y", **options):
        source = write(content, "data") if isinstance(content, str | bytes) else content
        return read_table(source, known_column, **options)

    return read
