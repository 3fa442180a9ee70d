"""Where matplotlib keeps its list of fonts."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path


def find_font_cache() -> None:
    """matplotlib copes with a home that cannot be written, but its import fails where there is none."""
    try:
        Path.home()
    except RuntimeError:
        if not os.environ.get("MPLCONFIGDIR"):
            os.environ["MPLCONFIGDIR"] = folder = tempfile.mkdtemp(prefix="ionsearch-fonts-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
