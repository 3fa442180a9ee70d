"""The folder that a command writes: all of its new files, or none of them."""

import contextlib
import json
import math
import os
import shutil
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.formats.store.staging import unused_path
from ionsearch.formats.tables import write_table

MANIFEST = ".ionsearch.json"
FORMAT_VERSION = 1
REPORT = "report.html"
SEARCH_FILES = (
    *("psms.tsv", "peptides.tsv", "proteins.tsv", "modifications.tsv", "sites.tsv"),
    *(REPORT, "summary.json", "settings.toml"),
)

_STAGING_PREFIX = ".ionsearch-staging-"
_ABANDONED_AFTER_SECONDS = 7 * 24 * 3600  # a guess


class OutputFolder:
    """Stages files, which replace the earlier results only if the `with` block ends well.

    A manifest lists the files that are ours; no other is replaced or removed. `names` are the files to
    come, so that a clash is refused before the work. With `keep_earlier`, a command adds to the results
    that are there, and removes only those of `names` that it does not write again; otherwise all such go.
    """

    def __init__(
        self, path: str | os.PathLike[str], names: Iterable[str] = SEARCH_FILES, *, keep_earlier: bool = False
    ) -> None:
        self.root = Path(path)
        self._expected = tuple(names)
        self._keep_earlier = keep_earlier

    def __enter__(self) -> Self:
        with self._explaining_failure():
            if self.root.exists() and not self.root.is_dir():
                raise InputError("is a file, not a folder; choose another --out", self.root)
            self._refuse_foreign(self._expected)
            self._made = [folder for folder in (self.root, *self.root.parents) if not folder.exists()]
            self.root.mkdir(parents=True, exist_ok=True)
            self._remove_abandoned_staging()
            self._staging = unused_path(self.root, _STAGING_PREFIX)
            self._new, self._old = self._staging / "new", self._staging / "old"
            self._new.mkdir(parents=True)
            self._old.mkdir()
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                with self._explaining_failure():
                    self._publish()
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)
            with contextlib.suppress(OSError):  # only folders that are still empty go
                for folder in self._made:
                    folder.rmdir()

    def path(self, name: str) -> Path:
        """Where to write the file that will become `name`."""
        if not _is_plain_name(name):
            raise ValueError(f"{name!r} is not a plain file name")
        self._refuse_foreign([name])
        return self._new / name

    def table(self, name: str, frame: pl.DataFrame) -> None:
        with self._explaining_failure():
            write_table(frame, self.path(name))

    def json(self, name: str, data: Any) -> None:
        self.text(name, _json_text(data))

    def text(self, name: str, text: str) -> None:
        with self._explaining_failure():
            self.path(name).write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")

    def _publish(self) -> None:
        new = {file.name for file in self._new.iterdir()}
        self._refuse_foreign(new)
        earlier = {name for name in self._own_files() if (self.root / name).is_file()}
        kept = earlier - new - set(self._expected) if self._keep_earlier else set()
        for name in new:
            _flush(self._new / name)
        # While files move, the manifest claims both sets, so that even a power cut leaves none foreign.
        during, after = (
            self._staged_manifest("during", earlier | new),
            self._staged_manifest("after", kept | new),
        )
        moves = [(self.root / name, self._old / name) for name in sorted(earlier - kept)]
        moves += [(self._new / name, self.root / name) for name in sorted(new)]
        with _uninterrupted():
            during.replace(self.root / MANIFEST)
            _move_all_or_none([*moves, (after, self.root / MANIFEST)])

    def _staged_manifest(self, label: str, names: set[str]) -> Path:
        path = self._staging / label
        path.write_text(
            _json_text({"format_version": FORMAT_VERSION, "files": sorted(names)}), encoding="utf-8"
        )
        _flush(path)
        return path

    def _own_files(self) -> set[str]:
        path = self.root / MANIFEST
        if not path.exists():
            return set()
        try:
            manifest = json.loads(path.read_bytes())
            version = manifest["format_version"]
            if version == FORMAT_VERSION:
                return set(filter(_is_plain_name, manifest["files"]))
        except (ValueError, KeyError, TypeError):
            raise InputError(
                "is damaged, so our files cannot be told from yours; choose another --out", path
            ) from None
        raise InputError(f"has format version {version}; upgrade ionsearch or choose another --out", path)

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        own = self._own_files()
        for name in names:
            path = self.root / name
            if os.path.lexists(path) and not (name in own and path.is_file()):
                raise InputError("was not written by ionsearch; move it or choose another --out", path)

    def _remove_abandoned_staging(self) -> None:
        """A killed run cannot tidy up. A recent folder may belong to a run that is still going."""
        for folder in self.root.glob(f"{_STAGING_PREFIX}*"):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(folder, ignore_errors=True)

    @contextlib.contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"cannot write the results ({error.strerror or error})", self.root) from error


def write_file(path: Path, data: bytes) -> None:
    """Whole, or not at all."""
    partial = unused_path(path.parent, ".partial-")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror or error})", path) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _is_plain_name(name: str) -> bool:
    return name == Path(name).name and name not in ("", "..", MANIFEST)


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> None:
    """Windows will not move a table that is open in a spreadsheet, so any move may fail."""
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a scheduler's request to stop until the block is done."""
    received: list[int] = []
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) is not None:
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: received.append(number))
        yield
    if received:
        signal.raise_signal(received[0])


def _json_text(data: Any) -> str:
    return json.dumps(_plain(data), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """Only what JSON can hold: paths as text, NumPy's numbers as Python's, and null for NaN."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
