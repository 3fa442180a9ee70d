"""The unfinished work of a search: each run's candidates, peaks and readings, as Parquet, until the end."""

import contextlib
import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.core.arrays import offsets_of
from ionsearch.core.errors import InputError
from ionsearch.formats.spectra.runs import run_files
from ionsearch.formats.store.staging import unused_path
from ionsearch.spectra.batch import PeakLists, SpectrumBatch

FOLDER_NAME = ".ionsearch-work"
RECORD = "run.json"
CANDIDATES, PEAKS, READINGS = "candidates", "peaks", "readings"
_KEPT_PEAKS = 200  # of a spectrum, so that the report need not read the run again (a guess)


class FinishedRun(NamedTuple):
    """Its record is written last, so a run that has one is whole."""

    spectra: int
    parts: dict[str, int]  # the size in bytes of each of its files
    candidates: int
    facts: dict[str, Any]  # for the summary
    notices: list[str]
    skipped: list[tuple[str, str, int]]


class RunFolder(NamedTuple):
    """Named by the fingerprint of all that decides its contents, so that stale work is never found."""

    path: Path

    def finished(self) -> FinishedRun | None:
        with contextlib.suppress(OSError, ValueError, TypeError):
            run = FinishedRun(**json.loads((self.path / RECORD).read_bytes()))
            if all((self.path / name).stat().st_size == size for name, size in run.parts.items()):
                return run
        return None

    def write_part(self, kind: str, number: int, rows: pl.DataFrame) -> dict[str, int]:
        with self._replacing(name := f"{kind}-{number}.parquet") as file:
            rows.write_parquet(file, compression="lz4", statistics=False)
        return {name: (self.path / name).stat().st_size}

    def finish(self, run: FinishedRun) -> FinishedRun:
        with self._replacing(RECORD) as file:
            file.write(json.dumps(run._asdict()).encode())
        return run

    def read_parts(self, kind: str, run: FinishedRun) -> Iterator[pl.DataFrame]:
        return (
            pl.read_parquet((self.path / name).read_bytes()) for name in run.parts if name.startswith(kind)
        )

    @contextlib.contextmanager
    def _replacing(self, name: str) -> Iterator[Any]:
        """A worker that was given up for dead may still be writing the same file."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with (partial := unused_path(self.path, ".partial-")).open("xb") as file:
                yield file
            partial.replace(self.path / name)
        except (OSError, pl.exceptions.ComputeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"cannot keep the candidates of a run ({cause})", self.path.parent) from error


def packed_peaks(batch: SpectrumBatch) -> pl.DataFrame:
    peaks = batch.peaks.filter(batch.peaks.tallest(_KEPT_PEAKS))
    pairs = np.column_stack([peaks.mz, peaks.intensity]).astype(np.float32)
    packed = [pairs[start:end].tobytes() for start, end in pairwise(peaks.offsets.tolist())]
    return pl.DataFrame({"spectrum_id": batch.spectrum_id, PEAKS: packed})


def unpacked_peaks(rows: pl.DataFrame) -> PeakLists:
    pairs = np.frombuffer(b"".join(rows[PEAKS]), np.float32).reshape(-1, 2)
    mz, intensity = pairs.T
    return PeakLists(
        mz.astype(np.float64), intensity.copy(), offsets_of(rows[PEAKS].bin.size() // (2 * pairs.itemsize))
    )


@contextlib.contextmanager
def work_folder(out: Path | None) -> Iterator[Path]:
    """Inside `out`, where it outlasts a failure if it holds a finished run; or else a temporary one."""
    if out is None:
        with tempfile.TemporaryDirectory(prefix="ionsearch-", ignore_cleanup_errors=True) as temporary:
            yield Path(temporary)
        return
    folder, is_done = out.absolute() / FOLDER_NAME, False
    try:
        yield folder
        is_done = True
    finally:
        if is_done or not any(folder.glob(f"*/{RECORD}")):
            shutil.rmtree(folder, ignore_errors=True)


def fingerprint(*parts: object) -> str:
    """Of nested tuples, lists, arrays and plain values, and of the code that will use them."""
    digest = hashlib.sha256(_code_digest())

    def add(value: object) -> None:
        if isinstance(value, np.ndarray):
            digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, tuple | list) and not all(isinstance(item, str) for item in value):
            digest.update(f"({len(value)}".encode())
            for item in value:
                add(item)
        else:
            digest.update(repr(value).encode())

    add(parts)
    return digest.hexdigest()[:32]


def file_digest(path: Path) -> str:
    """Of the content: a copy may keep a file's size and time and still differ."""
    digests = []
    for part in run_files(path):
        with part.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return "".join(digests)


@cache
def _code_digest() -> bytes:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()
