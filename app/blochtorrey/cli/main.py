"""The entry point: reads the options, starts PETSc with them, and turns errors into statuses."""

import importlib
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from typing import Any

import blochtorrey
from blochtorrey.cli.usage import COMMANDS, usage
from blochtorrey.errors import InputError, NotConvergedError, suggestion
from blochtorrey.runtime.process import THREAD_VARIABLES, is_first_rank, threads_are_chosen

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
# Some releases of PETSc list unused options as they exit; ours is the one warning on all of them.
_FIRST_ARGUMENTS = ["blochtorrey", "-options_left", "false"]
_HELP = {"-h", "-help", "--help"}


def main() -> int:
    words = sys.argv[1:]
    text = _text_only(words)
    if text is not None:
        if is_first_rank():
            print(text, file=sys.stdout if words else sys.stderr)
        # As in PETSc's own programs, -help with something to solve lists PETSc's options too.
        if not ("-help" in words and {"-example", "-problem"} & set(words)):
            return SOLVED if words else BAD_INPUT

    # Python's own handler would wait for a factorization to end, and then print a traceback.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if not threads_are_chosen():
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # before any BLAS loads
    early_error = _start_petsc(words)
    from blochtorrey.runtime.petsc import mpi_comm

    return _guarded(words[0], early_error, mpi_comm(None))


def _text_only(words: Sequence[str]) -> str | None:
    if not words or words[0] == "help" or _HELP & set(words):
        return usage(next((word for word in words[:2] if word in COMMANDS), None))
    if words[0] in ("--version", "-version") or "--version" in words:
        return f"blochtorrey {blochtorrey.__version__}"
    return None


def _start_petsc(words: list[str]) -> InputError | None:
    """An error waits until MPI is up, so that it can be printed once."""
    import petsc4py

    from blochtorrey.runtime import options_file

    command, *rest = words
    environment, where = os.environ.pop("PETSC_OPTIONS", ""), "in PETSC_OPTIONS"
    if command == "plot" and rest and not rest[0].startswith("-"):
        rest = ["-input", *rest]
    try:
        if command not in COMMANDS:
            raise InputError(f"unknown command '{command}'; {suggestion(command, COMMANDS)}")
        options = options_file.paired(options_file.split_line(environment, where), where)
        options += options_file.paired(rest, "on the command line")
        arguments = [word for option in options_file.expanded(options) for word in option if word]
    except InputError as error:
        petsc4py.init(_FIRST_ARGUMENTS)
        return error
    petsc4py.init([*_FIRST_ARGUMENTS, *arguments])
    return None


def _guarded(command: str, early_error: InputError | None, comm: Any) -> int:
    from blochtorrey.cli import spelling
    from blochtorrey.runtime.options import Options
    from blochtorrey.runtime.petsc import shared_errors

    def complain(message: object) -> None:
        if comm.rank == 0:
            print(f"blochtorrey: {message}", file=sys.stderr, flush=True)

    try:
        with shared_errors(comm):
            if early_error is not None:
                raise early_error
        Options().check_viewer_files(comm)
        spelling.refuse_misspelt()
        importlib.import_module(f"blochtorrey.cli.{command}").run(comm)
    except InputError as error:
        complain(f"error: {error}")
        return BAD_INPUT
    except NotConvergedError as error:
        complain(f"not solved: {error}")
        return NOT_SOLVED
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except Exception as error:
        status = BAD_INPUT if isinstance(error, MemoryError) else NOT_SOLVED
        if isinstance(error, MemoryError):
            print(f"blochtorrey: error: out of memory: {error}", file=sys.stderr)
        else:
            traceback.print_exc()
        if comm.size > 1:  # this rank may be alone in failing, with the others waiting for it
            comm.Abort(status)
        return status
    for name in spelling.unused():
        complain(f"warning: the option -{name} was not used")
    return SOLVED
