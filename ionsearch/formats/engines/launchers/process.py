"""Run an engine, without a shell, and measure the whole of it."""

import contextlib
import os
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from ionsearch.core.errors import InputError
from ionsearch.formats.engines.launchers.job import Launch

_SAMPLE_SECONDS = 0.05  # a guess
_LAST_WORDS = 200  # characters


class Cost(NamedTuple):
    seconds: float
    peak_memory_bytes: int


def run_engine(launch: Launch, scratch: Path, log: Path) -> Cost:
    """The message of an InputError follows the engine's name."""
    (scratch / launch.settings_file).write_text(launch.settings_text, encoding="utf-8")
    cost = run_measured(launch.command, scratch, log, launch.environment)
    for name in launch.results:
        if not (scratch / name).is_file():
            raise InputError(f"wrote no {Path(name).name}{_last_words(log)}")
    return cost


def run_measured(command: list[str], folder: Path, log: Path, environment: dict[str, str]) -> Cost:
    with log.open("wb") as output:
        start, peak = time.perf_counter(), 0
        try:
            process = psutil.Popen(
                command,
                cwd=folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            raise InputError(f"could not be started ({error.strerror})") from None
        code = None
        try:
            while code is None:
                peak = max(peak, _memory(process))
                with contextlib.suppress(psutil.TimeoutExpired):
                    code = int(process.wait(_SAMPLE_SECONDS))
        except BaseException:
            for member in _family(process):
                with contextlib.suppress(psutil.Error):
                    member.kill()
            process.wait()
            raise
        seconds = time.perf_counter() - start
    if code:
        how = f"was stopped by signal {-code}" if code < 0 else f"ended with exit code {code}"
        raise InputError(how + _last_words(log))
    return Cost(round(seconds, 2), peak)


def _family(process: psutil.Process) -> list[psutil.Process]:
    """With its descendants: a wrapper script, or Python's launcher on Windows, does the work in a child."""
    try:
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def _memory(process: psutil.Process) -> int:
    total = 0
    for member in _family(process):
        with contextlib.suppress(psutil.Error):
            total += member.memory_info().rss
    return total


def _last_words(log: Path) -> str:
    """The last line that is no frame of a stack trace."""
    lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
    said = [line.strip() for line in lines if line.strip() and not line.startswith("\t")]
    return f' after saying "{said[-1][:_LAST_WORDS]}"' if said else ""
