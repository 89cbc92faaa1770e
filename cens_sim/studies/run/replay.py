"""Repeating one fit of a study, in order to inspect it. Nothing is stored."""

import json
import re
import shlex
import sys
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from cens_sim.errors import InputError
from cens_sim.files import decode
from cens_sim.messages import Message, Option
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.run.batch import Batch, Task
from cens_sim.studies.run.origin import config_of, unpickled_study
from cens_sim.studies.run.plan import find_estimators
from cens_sim.studies.run.store import Record, Store
from cens_sim.studies.run.workers import Pool
from cens_sim.studies.simulation.design import Design
from cens_sim.studies.simulation.predictors import FromFile


def replay(study: Study, replicate: int) -> Record:
    """Repeat one replicate of a study that has one design and one estimator, as a run would."""
    (design,), (estimator,) = study.designs, study.estimators
    batch = Batch.of(study, design, (Task(replicate, b"", estimator),))
    with closing(Pool()) as pool:
        (finished,) = pool.run_all(iter([batch]))
    return finished.fits[0].record


def single(study: Study, design: int, name: str) -> Study:
    """Return the study, cut down to the design with this number and the named estimator."""
    exact = [place for place, one in enumerate(study.estimators) if one.name == name]
    places = exact or find_estimators(study, name, "estimator")
    if len(places) > 1:
        names = ", ".join(f"'{study.estimators[place].name}'" for place in places)
        cause = "{option.estimator}: '{name}' has several forms; choose from {names}"
        raise InputError(Message(cause, name=name, names=names))
    chosen = study.estimators[places[0]]
    return replace(study, designs=(design_numbered(study, design),), estimators=(chosen,))


def single_from_folder(folder: Path, number: int, name: str, say: Callable[[str], None]) -> Study:
    """Load a folder's study, cut down to one design and one estimator, to repeat a fit.

    The settings are those that were run, but the user's functions are read from their files again.
    """
    with Store.open(folder) as store:
        manifest, origin = store.manifest(), store.origin()
    try:
        path = folder / "manifest.json"
        whole = Study.from_manifest(manifest or json.loads(decode(path.read_bytes(), path)))
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error!r:.200}") from None
    then = single(whole, number, name)
    (design,), (estimator,) = then.designs, then.estimators
    own_metrics = [name for name in then.metrics if then.metric(name).plugin]
    needs_code = estimator.plugin or design.generator or isinstance(design.predictors, FromFile)
    if not needs_code and not (own_metrics and any(origin)):
        built_in = tuple(name for name in then.metrics if name not in own_metrics)
        return replace(then, metrics=built_in, definitions={})

    advice = Message(
        "Give the config in place of the folder, with {seed}.", seed=Option(seed=whole.seed)
    )
    if origin.pickle:
        current = unpickled_study(origin.pickle, folder, manifest or whole.manifest())
    else:
        current = load_study(config_of(origin, folder, say, advice), seed=whole.seed)
    if number > len(current.designs) or current.designs[number - 1].data_key != design.data_key:
        raise InputError(f"design {number} of {current.file} is no longer that of {folder}")
    now = single(current, number, estimator.name)
    if now.series(now.designs[0]) != then.series(design):
        say("The code or its settings have changed since the study ran.")
    return now


def design_numbered(study: Study, number: int) -> Design:
    """Return the design with this number, counted from 1, or refuse a number that is too high."""
    if number > len(study.designs):
        cause = f": {study.name} has designs 1 to {len(study.designs)}"
        raise InputError(Message("{given}", given=Option(design=number)) + cause)
    return study.designs[number - 1]


def is_study_folder(path: Path) -> bool:
    return (path / "study.sqlite").exists() or (path / "manifest.json").exists()


def replay_command(folder: Path, design: int, replicate: int, estimator: str) -> str:
    """Return the command that repeats one fit, ready to paste into this system's shell."""
    place = ["--design", str(design), "--replicate", str(replicate), "--estimator", estimator]
    return " ".join(map(_quoted, ["cens-sim", "replay", str(folder), *place]))


def _quoted(word: str) -> str:
    """Quote a word for the shell. cmd.exe understands only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    # A backslash before a quote would escape it, and a quote is written as two.
    return '"' + re.sub(r'(\\+)("|$)', r"\1\1\2", word).replace('"', '""') + '"'
