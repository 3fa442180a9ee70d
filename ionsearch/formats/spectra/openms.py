"""pyopenms, which is imported only when a file needs it, and what differs between its versions.

Older Linux and macOS get no version above 3.3 to 3.5.
"""

import atexit
import gc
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

    atexit.unregister(gc.freeze)  # without a last collection, 3.6 prints pages about leaks at exit

    if hasattr(pyopenms.LogConfigHandler, "getInstance"):  # from 3.6
        pyopenms.LogConfigHandler.getInstance().setLogLevel("NONE")
    else:
        pyopenms.LogConfigHandler().setLogLevel("FATAL_ERROR")
    return pyopenms


def is_profile(scan: Any) -> bool:
    """As the file says, or else as the peaks look. Only from 3.6 does `getType` look at them itself."""
    kinds, picking = (
        openms().SpectrumSettings.SpectrumType,
        openms().DataProcessing.ProcessingAction.PEAK_PICKING,
    )
    kind = scan.getType()
    if kind == kinds.UNKNOWN and not any(
        picking in step.getProcessingActions() for step in scan.getDataProcessing()
    ):
        kind = openms().PeakTypeEstimator().estimateType(scan)
    return kind == kinds.PROFILE


@contextmanager
def silenced() -> Iterator[None]:
    """OpenMS writes some faults straight to standard error, whatever its log level. We give our own line."""
    with _ONE_AT_A_TIME, ExitStack() as restore:
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:  # a windowed program has no stderr
            restore.callback(os.close, before := os.dup(_STDERR))
            restore.callback(os.dup2, before, _STDERR)
            os.dup2(nowhere.fileno(), _STDERR)
        yield
