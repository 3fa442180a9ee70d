"""BiblioSpec's .blib, the SQLite library of Skyline."""

import sqlite3
import zlib
from collections import defaultdict
from contextlib import closing
from pathlib import Path

import numpy as np

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.entries import Entries, Entry
from ionsearch.formats.spectra.batching import RawPeaks

_MAGIC = b"SQLite format 3\0"
_SPECTRA = "SELECT * FROM RefSpectra JOIN RefSpectraPeaks ON RefSpectraID = id"


def is_sqlite(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False  # opening it as text will say why


def read_entries(path: Path, journal: Journal) -> Entries:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as library:
            library.row_factory = sqlite3.Row
            labels = defaultdict(list)
            for spectrum, site, mass in library.execute(
                "SELECT RefSpectraID, position, mass FROM Modifications"
            ):
                labels[spectrum].append((int(site), f"{mass:+}"))
            for row in map(dict, library.execute(_SPECTRA)):
                count = row["numPeaks"]
                yield Entry(
                    row["peptideSeq"] or "",
                    int(row["precursorCharge"] or 0),
                    float(row["precursorMZ"] or 0),
                    RawPeaks(_array(row["peakMZ"], "<f8", count), _array(row["peakIntensity"], "<f4", count)),
                    labels.get(row["id"], ()),
                    60 * float(row.get("retentionTime") or "nan"),
                    f"file {row.get('fileID', 1)}",
                )
    except (sqlite3.Error, zlib.error, KeyError, TypeError, ValueError) as error:
        raise InputError(f"is not a whole BiblioSpec library ({error})", path) from None


def _array(blob: bytes | None, kind: str, count: int) -> np.ndarray:
    """An array is stored compressed only if that made it shorter."""
    blob, size = blob or b"", count * np.dtype(kind).itemsize
    if len(blob) != size:
        blob = zlib.decompress(blob)
    return np.frombuffer(blob, kind).reshape(count).astype(np.float64)
