"""The `msm` command: its subcommands, and the one place where errors become messages and exit statuses."""

import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from msm_cli import __version__
from msm_cli.callers import on_the_command_line
from msm_cli.cli import console, statuses
from msm_cli.cli.command_groups import COMMANDS_BY_TASK, ListedByTask
from msm_cli.encodable import make_tolerant
from msm_cli.errors import InputError
from msm_cli.parallel.tuning import tune_process

app = typer.Typer(
    cls=ListedByTask,
    help="Fit continuous-time multi-state survival models to panel data.",
    epilog="Start with `msm example`, or with `msm init DATA` for a file of your own. Each command has its own --help.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for commands in COMMANDS_BY_TASK.values():
    for command in commands:
        app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"msm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def run(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        with warnings.catch_warnings(), console.reporting(), on_the_command_line():
            try:
                app(arguments, prog_name="msm")
            finally:
                sys.stdout.flush()
    except SystemExit as stop:
        return int(stop.code or statuses.DONE)
    except InputError as error:
        console.say(f"Error: {error}", "red")
        return statuses.BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return statuses.FAILED
    except KeyboardInterrupt:
        return statuses.INTERRUPTED
    except Exception as error:
        if os.environ.get("MSM_DEBUG"):
            raise
        console.say(f"Error: {_describe(error)}", "red")
        return statuses.FAILED
    return statuses.DONE


def _describe(error: Exception) -> str:
    from msm_cli.parallel.backlog import WorkerLost

    if isinstance(error, OSError):
        reason = error.strerror or str(error)
        return f"{reason}: {error.filename}" if error.filename else reason
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer draws, a coarser grid, or a larger machine."
    if isinstance(error, WorkerLost):
        return str(error)
    return f"msm failed unexpectedly ({type(error).__name__}: {error}). Set MSM_DEBUG=1 for details to report."


def main() -> None:
    tune_process()
    make_tolerant(sys.stdout)
    make_tolerant(sys.stderr)
    status = run()
    gc.freeze()  # there is no use in a collection on the way out
    sys.exit(status)
