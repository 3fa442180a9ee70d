"""Arguments, progress and exit codes. Until a command runs, only click and the standard library load."""

import io
import signal
import sys
from collections.abc import Sequence
from enum import IntEnum

import click

from ionsearch.cli.commands import ionsearch
from ionsearch.cli.text import printable
from ionsearch.core.errors import InputError


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    USAGE = 2
    INTERRUPTED = 130
    TERMINATED = 143


class _Terminated(BaseException):
    """Unwinding, where the default would kill, lets a job that a scheduler stops remove its staged files."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Any failure but a bug in ionsearch ends in one line."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a file's name may not fit the code page
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        return ionsearch.main(arguments, prog_name="ionsearch", standalone_mode=False) or Exit.DONE
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "ionsearch"
        return _fail(f"{error.format_message()} See '{command} --help'.", Exit.USAGE)
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}")
    except MemoryError:
        return _fail(
            "out of memory; use a smaller FASTA, or fewer missed cleavages or variable modifications"
        )
    except (click.Abort, KeyboardInterrupt) as error:
        if isinstance(error.__cause__, EOFError):  # click takes this for a closed prompt, and we have none
            return _fail(f"an input file is cut short: {error.__cause__}")
        return _fail("interrupted", Exit.INTERRUPTED)
    except _Terminated:
        return _fail("terminated", Exit.TERMINATED)
    finally:
        signal.signal(signal.SIGTERM, before)


def _terminate(*_: object) -> None:
    raise _Terminated


def _fail(message: str, code: Exit = Exit.FAILED) -> Exit:
    click.echo(f"error: {printable(message)}", err=True)
    return code
