"""The batches of a run, kept in a temporary file so that the run is read only once and fills no memory."""

import contextlib
import pickle
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

from ionsearch.spectra.batch import SpectrumBatch


class Spool:
    """Gives up, and frees its file, when it would outgrow `most_bytes` or the disk."""

    def __init__(self, most_bytes: int) -> None:
        self.is_whole = True
        self._most_bytes, self._count = most_bytes, 0
        self._file: IO[bytes] | None = None

    def add(self, batch: SpectrumBatch) -> None:
        if not self.is_whole:
            return
        with contextlib.suppress(OSError):
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="ionsearch-")  # noqa: SIM115
                weakref.finalize(self, _close, self._file)
            pickle.dump(batch, self._file, protocol=5)  # no one else can write to this file
            self._file.flush()
            self._count += 1
            if self._file.tell() <= self._most_bytes:
                return
        self.is_whole = False
        _close(self._file)

    def drain(self) -> Iterator[SpectrumBatch]:
        """The batches of a whole spool, once."""
        self.is_whole = False
        if self._file is not None:
            with self._file as file:
                file.seek(0)
                for _ in range(self._count):
                    yield pickle.load(file)


def _close(file: IO[bytes] | None) -> None:
    if file is not None:
        with contextlib.suppress(OSError):  # closing tries again to write what did not fit
            file.close()
