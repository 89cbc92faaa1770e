import copy
import json
import pickle

from cens_sim.errors import InputError
from cens_sim.messages import Message, Option, as_keywords, message_in

PYTHON = as_keywords({"scale": None, "log": False, "method": None, "lam": None, "side": None})


def spread(name):
    return Message(
        "the spread varies with '{name}' (p = {p:.2g}).",
        code="varying-spread",
        terms=[name],
        remedy=[
            Message("Model it with {scale}.", scale=Option(scale=name)),
            Message("Or use {other}.", other=Option(method="CL", lam=0, log=True)),
        ],
        name=name,
        p=0.00123,
    )


def test_each_caller_has_its_own_words():
    cause = "the spread varies with 'x' (p = 0.0012)."
    assert spread("x") == f"{cause} Model it with --scale 'x'. Or use --method CL --lam 0 --log."
    assert spread("x").worded(PYTHON) == (
        f"{cause} Model it with scale='x'. Or use method='CL', lam=0, log=True."
    )


def test_a_remedy_that_the_reader_cannot_apply_is_left_out():
    assert spread("x").worded(as_keywords({"scale": None})).endswith("with scale='x'.")
    assert spread("x").worded(as_keywords({})).endswith("(p = 0.0012).")


def test_a_users_text_is_never_read_as_markup():
    name = "drug --log {option.side} {0}"
    assert spread(name).worded(PYTHON).count(name) == 2


def test_joined_messages_keep_their_remedies_in_order():
    joined = Message("Cause.", remedy="First.") + Message("", remedy="Or second.")
    assert joined == "Cause. First. Or second."


def test_an_option_can_be_named_without_a_value():
    message = Message("give {option.side} or {option.log}")
    assert message == "give --side or --log"
    assert message.worded(PYTHON) == "give `side=` or log=True"


def test_the_record_survives_joining_copying_and_raising():
    joined = "data.csv: " + spread("x")
    assert json.loads(json.dumps(joined)) == f"data.csv: {spread('x')}"
    error = pickle.loads(pickle.dumps(InputError(joined)))
    for message in (joined, copy.deepcopy(joined), message_in(error)):
        assert (message.code, message.terms) == ("varying-spread", ("x",))
        assert message.worded(PYTHON) == "data.csv: " + spread("x").worded(PYTHON)
