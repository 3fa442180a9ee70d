"""pyopenms, which is imported only when a file needs it."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_STDERR = 2
_ONE_AT_A_TIME = threading.Lock()


@cache
def openms() -> Any:
    import pyopenms

    pyopenms.LogConfigHandler.getInstance().setLogLevel("NONE")
    return pyopenms


@contextmanager
def silenced() -> Iterator[None]:
    """OpenMS writes some faults straight to standard error, whatever its log level. We give our own line."""
    with _ONE_AT_A_TIME, ExitStack() as restore:
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:  # a windowed program has no stderr
            restore.callback(os.close, before := os.dup(_STDERR))
            restore.callback(os.dup2, before, _STDERR)
            os.dup2(nowhere.fileno(), _STDERR)
        yield
