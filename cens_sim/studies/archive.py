"""A study as one zip file, from which a referee can run it again.

The store is left out, so that every fit really is made again.
"""

import json
import os
import shlex
import zipfile
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cens_sim.errors import InputError
from cens_sim.files import SHIPPED_CONFIGS, decode, replacing
from cens_sim.messages import Option
from cens_sim.studies.config.load import load_study
from cens_sim.studies.config.study import Study
from cens_sim.studies.plugins.callables import Pickled, is_installed
from cens_sim.studies.report.folder import REPORT, has_stale_report
from cens_sim.studies.run.origin import config_of
from cens_sim.studies.run.plan import Plan
from cens_sim.studies.run.runner import OUTPUTS, fit_changes
from cens_sim.studies.run.store import FILE, Store

REPORTS = (REPORT, "methods.md", "methods.tex", "figures/*")
README = """\
# {title}

This archive holds a simulation study, and its results in `{outputs}/`. To run it again, install
cens-sim {version} with the packages in `{requirements}`, and give this command in this folder:

```sh
{command}
```

`rerun/summary.csv` should then be the same as `{outputs}/summary.csv`. Other versions, or
another kind of processor, may change the last digits.{caution}

The fits were made on {platform}, with:

{versions}
"""


def write_archive(folder: Path, out: Path, warn: Callable[[str], None]) -> str:
    """Write a finished study's archive, and return the command that runs it again."""
    if out.suffix.lower() != ".zip":
        raise InputError(f"{out}: an archive is a zip file, so its name must end in .zip")
    manifest, config = _finished_study(folder, warn)
    then = Study.from_manifest(manifest)
    study = load_study(config, seed=then.seed, replicates=then.replicates)
    if changes := _changes(then, study):
        raise InputError(
            f"{config} or its code has changed since the fits in {folder} were made "
            f"({', '.join(changes)}). Run the study again, or undo the change."
        )
    needed = _needed_files(study)
    root = Path(os.path.commonpath([file.parent for file in needed]))
    inputs = {file.relative_to(root).as_posix(): file.read_bytes() for file in needed}
    name = Path(os.path.abspath(config)).relative_to(root).as_posix()
    _refuse_absolute_paths(inputs, root, warn)
    command = _tried_command(inputs, name, then)

    outputs, readme, requirements = (
        _unused(name, inputs) for name in ("outputs", "README.md", "requirements.txt")
    )
    files = inputs | {
        f"{outputs}/{file.relative_to(folder).as_posix()}": _scrubbed(file, folder, outputs, root)
        for file in _output_files(folder, warn)
    }
    versions = manifest["versions"]
    files[requirements] = "".join(_requirements(study, versions)).encode()
    files[readme] = README.format(
        title=study.title or study.name,
        outputs=outputs,
        requirements=requirements,
        version=versions["cens-sim"],
        command=command,
        caution=" The command runs the code in this archive." if study.runs_users_code else "",
        platform=manifest["platform"],
        versions="\n".join(f"- {package} {version}" for package, version in versions.items()),
    ).encode()
    out.parent.mkdir(parents=True, exist_ok=True)
    with replacing(out) as draft, zipfile.ZipFile(draft, "w") as archive:
        for name, content in sorted(files.items()):
            entry = zipfile.ZipInfo(name)  # with no date, so that equal studies give equal bytes
            is_program = name in inputs and os.access(root / name, os.X_OK)
            entry.external_attr = (0o100755 if is_program else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return command


def _finished_study(folder: Path, warn: Callable[[str], None]) -> tuple[dict[str, Any], Path]:
    """Return the manifest of a folder whose outputs are those of its store, and its config."""
    with Store.open(folder) as store:
        manifest, origin = store.manifest(), store.origin()
        if not manifest:
            raise InputError(f"{folder} has no {FILE} with a study in it; run the study first")
        if "shard" in manifest:
            raise InputError(f"{folder} holds one shard; merge the shards, and archive the whole")
        is_fitted = not any(
            work.missing for work in Plan(Study.from_manifest(manifest), store).workloads()
        )
    try:
        written = json.loads(decode((path := folder / "manifest.json").read_bytes(), path))
    except (OSError, ValueError):
        written = None
    if not is_fitted or written != manifest:
        raise InputError(f"the study in {folder} is unfinished; run it again first")
    if origin.pickle:
        raise InputError(
            f"{folder} was run from a mapping in Python, so it has no config to archive. Write the "
            "config as a YAML file, with its functions in a file beside it, and run that."
        )
    return manifest, config_of(origin, folder, warn, "Run the study again from its config.")


def _changes(then: Study, now: Study) -> list[str]:
    """List, in words, what would make a run of `now` differ from that of `then`."""
    edited = {plugin.key: plugin.function for plugin in now.plugins}
    for plugin in then.plugins:
        edited.pop(plugin.key, None)
    if edited:
        return [f"{function} or a file that it uses" for function in dict.fromkeys(edited.values())]
    return fit_changes(then, now)


def _needed_files(study: Study) -> list[Path]:
    """Return the config and every file that it needs, but for the built-in configs it extends."""
    paths = [file for file in study.files if file == study.file or file.parent != SHIPPED_CONFIGS]
    for plugin in study.plugins:
        paths += plugin.files()
        if isinstance(plugin.code, Pickled) and not all(map(is_installed, plugin.imports())):
            raise InputError(
                f"{plugin.function} is neither installed nor beside the config, so an archive "
                "cannot hold it. Name it as FILE.py:NAME, and run the study again."
            )
    return sorted({Path(os.path.abspath(path)) for path in paths})


def _refuse_absolute_paths(
    inputs: dict[str, bytes], root: Path, warn: Callable[[str], None]
) -> None:
    """Refuse files that name their own folder in full, and warn of those that name the home."""
    for name, content in inputs.items():
        if _spellings(root, content):
            raise InputError(
                f"{root / name} has the absolute path {root}, which would not be there for "
                "anyone else. Make it relative to the config, and run the study again."
            )
        if _spellings(Path.home(), content):
            warn(f"{root / name} mentions your home folder, {Path.home()}.")


def _spellings(folder: Path, content: bytes) -> list[bytes]:
    """Return the ways in which a folder's absolute path is written in a file."""
    if len(folder.absolute().parts) < 3:  # so short a path, as /data is, turns up by chance
        return []
    paths = folder.resolve(), Path(os.path.abspath(folder))
    names = (name for path in paths for name in (str(path), path.as_posix(), repr(str(path))[1:-1]))
    return [name for name in dict.fromkeys(map(os.fsencode, names)) if name in content]


def _tried_command(inputs: dict[str, bytes], config: str, then: Study) -> str:
    """Check that the files alone give the same study, and return the command that runs it."""
    with TemporaryDirectory() as temporary:
        elsewhere = os.path.realpath(temporary)
        for name, content in inputs.items():
            Path(elsewhere, name).parent.mkdir(parents=True, exist_ok=True)
            Path(elsewhere, name).write_bytes(content)
        try:
            unpacked = load_study(Path(elsewhere, config))
        except InputError as error:
            cause = str(error).replace(elsewhere + os.sep, "")
            raise InputError(
                f"the study would not run from its archive: {cause}\n"
                "List each file that its code reads under `depends`, and run it again."
            ) from None
        for file in _needed_files(unpacked):
            if not file.is_relative_to(elsewhere):
                raise InputError(
                    f"{config} names {file} by an absolute path, which would not be there for "
                    "anyone else. Make it relative to the config, and run the study again."
                )
    overridden = [key for key in ("seed", "replicates") if vars(unpacked)[key] != vars(then)[key]]
    options = Option(**{key: vars(then)[key] for key in overridden})
    return f"cens-sim run {shlex.quote(config)} --out rerun {options}".rstrip()


def _unused(name: str, inputs: dict[str, bytes]) -> str:
    """Return a name for one of our files or folders that is not one of the user's."""
    taken = {path.partition("/")[0].casefold() for path in inputs}
    return _unused(f"archive-{name}", inputs) if name.casefold() in taken else name


def _output_files(folder: Path, warn: Callable[[str], None]) -> list[Path]:
    """Return the outputs of the run, and those of `report` unless the store is newer."""
    outputs, reports = (
        [file for pattern in patterns for file in folder.glob(pattern) if file.is_file()]
        for patterns in (OUTPUTS, REPORTS)
    )
    if has_stale_report(folder):
        page = folder / REPORT
        warn(f"{page} is out of date, so it is left out; run `cens-sim report {folder}` again.")
        return outputs
    return outputs + reports


def _scrubbed(file: Path, folder: Path, outputs: str, root: Path) -> bytes:
    """Return an output without the absolute paths that a failure's message or a command has."""
    content = file.read_bytes()
    if file.suffix not in (".pdf", ".png"):
        for path, stand_in in (folder, outputs), (root, "."), (Path.home(), "~"):
            for spelling in _spellings(path, content):
                content = content.replace(spelling, stand_in.encode())
    return content


def _requirements(study: Study, versions: dict[str, str]) -> Iterator[str]:
    """Yield pip's lines for the packages that made the fits, and those that users' code imports."""
    providers = metadata.packages_distributions()
    imported = {module for plugin in study.plugins for module in plugin.imports()}
    names = {name for module in imported for name in providers.get(module, ())}
    pins = {name: metadata.version(name) for name in sorted(names)} | versions
    for name, version in pins.items():
        if name not in ("python", "cens-sim", "R") and not name.startswith("R:"):
            yield f"{name}=={version}\n"
