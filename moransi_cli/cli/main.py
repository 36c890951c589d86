"""The process: its start, its one error message and its exit status."""

import gc
import os
import sys
from contextlib import suppress
from typing import NoReturn

import click

from moransi_cli.cli.commands import choose_command, explain_wrong_call
from moransi_cli.cli.console import say, set_up_standard_streams
from moransi_cli.data.layers.gdal import load_lightly
from moransi_cli.errors import MoransiError, UsageError, as_flag, in_shell, spelling_errors

FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130


def main() -> NoReturn:
    # Our own threads fill the cores, and starting a pool for BLAS only costs time.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Imports make many objects and no garbage; looking for it at the usual pace takes a tenth of a short run.
    gc.set_threshold(200_000, 50, 50)
    set_up_standard_streams()
    sys.unraisablehook = _honor_lost_interrupt
    load_lightly()

    status = run(sys.argv[1:])

    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    # Every file is closed by now. A normal exit would wait for running tasks, and take long to unload the compiler.
    os._exit(status)


def _honor_lost_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a finalizer or in a callback from C, as the compiler makes many."""
    if unraisable.exc_type is KeyboardInterrupt:
        say("Interrupted.")
        os._exit(INTERRUPTED)
    sys.__unraisablehook__(unraisable)


def run(arguments: list[str]) -> int:
    debug = "--debug" in arguments
    try:
        if instruction := os.environ.get("_MORANSI_COMPLETE"):
            from moransi_cli.cli.completion import complete

            return complete(instruction)
        command, name, rest = choose_command(arguments)
        # click parses the flags, and then calls `invoke` in commands.py.
        with spelling_errors(in_shell):
            status = command.main(rest or ["--help"], name, standalone_mode=False)
        sys.stdout.flush()
    except (KeyboardInterrupt, click.Abort):
        say("Interrupted.")
        return INTERRUPTED
    except click.UsageError as error:
        say(f"Error: {explain_wrong_call(error, arguments)}")
        return WRONG_CALL
    except BrokenPipeError:
        return 0
    except Exception as error:
        if debug:
            raise
        say(f"Error: {_explained(error)}")
        return WRONG_CALL if isinstance(error, UsageError) else FAILED
    return int(status or 0) if rest else WRONG_CALL


def _explained(error: Exception) -> str:
    if isinstance(error, MoransiError):
        return str(error)
    if isinstance(error, MemoryError):
        return (
            "There is not enough memory for this run. Use fewer variables at a time, a smaller sample or fewer "
            f"{as_flag('threads')}."
        )
    if isinstance(error, OSError):
        return f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}."
    cause = in_shell(f"An internal error stopped the run ({type(error).__name__}: {error}).")
    return f"{cause} Run it again with {as_flag('debug')} to see where."
