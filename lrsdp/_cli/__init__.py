"""The `lrsdp` command. Nothing numerical is imported until a subcommand runs."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import entry_points

from .. import __version__
from .._engines.budget import sigterm_as_interrupt
from . import commands
from .options import BAD_INPUT, EXIT_CODES, INTERRUPTED

_YOUNG_OBJECTS = 200_000  # between collections; imports and the compiler make many, and drop few


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is our own, and need not search for garbage as it ends
        gc.set_threshold(_YOUNG_OBJECTS)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # its code page may lack a symbol, or a label
    parser = argparse.ArgumentParser(
        prog="lrsdp",
        description="Solve large semidefinite programs, and prove the answers.",
        epilog=EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"lrsdp {__version__}")
    subcommands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    commands.register(subcommands)
    for entry in entry_points(group="lrsdp.commands"):
        try:
            entry.load()(subcommands)
        except Exception as error:  # one broken plugin must not take the other commands with it
            print(f"lrsdp: the command {entry.name!r} could not be loaded: {error}", file=sys.stderr)
    options = parser.parse_args(arguments)
    with sigterm_as_interrupt():
        return _run(options)


def _run(options: argparse.Namespace) -> int:
    try:
        return options.run(options)
    except KeyboardInterrupt:
        print("lrsdp: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader has gone, so keep Python from flushing to it on the way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return INTERRUPTED
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError as error:
        cause = "not enough memory for this problem" + f" ({error})" * bool(str(error))
    except (ValueError, ImportError) as error:
        cause = str(error)
    print(f"lrsdp: error: {cause}", file=sys.stderr)
    return BAD_INPUT
