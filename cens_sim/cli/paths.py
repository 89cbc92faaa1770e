"""The type of every argument and option that names a file or a folder."""

from typing import Any

import click

from cens_sim.files import user_path


class UserPath(click.Path):
    """A `Path` in which `~/` is the home folder, even where the shell has not expanded it."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        super().convert(path := user_path(value), param, ctx)
        return path


FILE = UserPath(dir_okay=False)
FOLDER = UserPath(file_okay=False)
study_folder = click.argument("folder", metavar="DIR", type=UserPath(exists=True, file_okay=False))
