"""Runs a subcommand, and turns each way of ending into an exit code."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from fsopt.cli.codes import Exit
from fsopt.cli.interrupts import deferred_interrupt
from fsopt.cli.terminal import tell


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command on `argv`, by default the process's arguments, and gives its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _run(argv)
        if sys.stdout is not None:
            sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        tell("interrupted.")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return Exit.CLOSED_PIPE
    except OSError as error:
        _drop_unwritten_output()
        place = f"{error.filename}: " if error.filename else ""
        tell(f"error: {place}{error.strerror or error}")
    except MemoryError:
        tell("error: the problem does not fit in memory; use fewer rows or columns.")
    except (ValueError, TypeError, ModuleNotFoundError) as error:
        tell(f"error: {error}")
    return Exit.BAD_INPUT


def _run(argv: Sequence[str] | None) -> int:
    # The slow imports are here, where `main` catches Ctrl-C. It waits for them, because a compiled
    # module that is interrupted as it loads raises ImportError instead.
    with deferred_interrupt() as interrupted:
        from fsopt.cli.arguments import build_parser
        from fsopt.cli.fit import fit
        from fsopt.cli.predict import predict
        from fsopt.cli.verify import verify
    if interrupted:
        raise KeyboardInterrupt
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit as ending:
        return Exit.BAD_INPUT if ending.code else Exit.SUCCESS
    commands = {"fit": fit, "predict": predict, "verify": verify}
    return commands[arguments.command](arguments)


def _drop_unwritten_output() -> None:
    """Python would otherwise fail again, noisily, when it flushes at exit."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
