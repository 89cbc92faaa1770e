"""The `cens-sim` command: its subcommands, its error messages and its exit statuses."""

import errno
import gc
import io
import os
import sys
from typing import Any

import click

from cens_sim import interrupts
from cens_sim.cli import examples, exhibits, fit, replicates, studies
from cens_sim.errors import InputError, WorkersLostError
from cens_sim.progress import say
from cens_sim.threads import ask_for_one_thread
from cens_sim.version import __version__
from cens_sim.wording import TRANSLITERATE

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
CARRY_ON = "Finished fits are stored, and the same command carries on from them."


class _Commands(click.Group):
    """The subcommands, listed in order of use. An error becomes a message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with interrupts.heeded():
                return super().invoke(ctx)
        except KeyboardInterrupt:
            status, message = INTERRUPTED, "Interrupted."
        except WorkersLostError as error:
            status, message = FAILED, f"Error: {error}."
        except MemoryError:
            status, message = FAILED, "Error: out of memory."
        except InputError as error:
            say("\n".join(f"Error: {line}" for line in str(error).splitlines()))
            raise click.exceptions.Exit(BAD_INPUT) from None
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            place = f"{error.filename}: " if error.filename else ""
            status, message = BAD_INPUT, f"Error: {place}{error.strerror or error}."
        started = os.path.isdir(ctx.meta.get(studies.STARTED, ""))
        say(f"{message} {CARRY_ON}" if started else message)
        raise click.exceptions.Exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cens-sim")
def cli() -> None:
    """Simulate and fit the censored lasso of Müller and van de Geer.

    Start with `cens-sim run table1` for a simulation study, or `cens-sim example wells` for a
    regression. Exit status: 0 done, 1 some fits failed, 2 bad input,
    130 interrupted.
    """


for command in (
    studies.run,
    studies.merge,
    studies.report,
    exhibits.table,
    exhibits.plot,
    studies.compare,
    studies.archive,
    studies.reproduce,
    replicates.replay,
    replicates.data,
    fit.fit,
    fit.predict,
    examples.init,
    examples.example,
):
    cli.add_command(command)


def main() -> None:
    """Set up the process, and run the command that its arguments name."""
    ask_for_one_thread()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=TRANSLITERATE)  # not every console has λ
    gc.set_threshold(50_000)  # importing Numba makes many objects and no garbage
    try:
        cli()
    finally:
        gc.freeze()  # nor is there any point in collecting them on the way out


# Python keeps its calls in 16 KiB blocks, and asks the system for a block whenever a call crosses
# the end of one. Numba's deep imports can do so thousands of times. A large first frame earns one
# block with room for all the calls below it.
main.__code__ = main.__code__.replace(co_stacksize=2**16)
