"""A peptide index on disk: NumPy files that are memory-mapped, so that processes share them."""

import itertools
import json
import shutil
import threading
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from ionsearch.core.errors import InputError
from ionsearch.database.digest import Peptides
from ionsearch.database.index import IndexSlice, PeptideIndex, TagList
from ionsearch.formats.store.staging import staging_folder

FORMAT_VERSION = 1
MANIFEST = "index.json"
_HEADER_LOCK = threading.Lock()  # NumPy parses headers with ast, which in Python 3.11 can fail in two threads


def read_index(folder: Path) -> PeptideIndex | None:
    """None if there is none, or if it is damaged or of another version; it is then made again."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        is_whole = all((folder / name).stat().st_size == size for name, size in manifest["files"].items())
        if manifest["format_version"] != FORMAT_VERSION or not is_whole:
            return None
        peptides = Peptides(**_load(folder, "peptides", manifest["peptides"]))
        slices = [partial(_load_slice, folder, number, one) for number, one in enumerate(manifest["slices"])]
        # A single slice stays mapped. Of several, each is mapped only while it is scanned.
        return PeptideIndex(peptides, slices if len(slices) > 1 else [slices[0]().itself])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def write_index(folder: Path, peptides: Peptides, slices: Iterable[IndexSlice]) -> PeptideIndex:
    """The folder appears whole or not at all, so searches that start together may both write it."""
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with staging_folder(folder.parent, ".building-") as draft:
            manifest = {
                "format_version": FORMAT_VERSION,
                "peptides": _save(draft, "peptides", peptides._asdict()),
                "slices": list(map(partial(_save_slice, draft), itertools.count(), slices)),
                "files": {file.name: file.stat().st_size for file in draft.iterdir()},
            }
            (draft / MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
            if read_index(folder) is None:
                shutil.rmtree(folder, ignore_errors=True)
                draft.rename(folder)
    except OSError as error:
        if read_index(folder) is None:
            raise InputError(f"cannot write the index ({error.strerror or error})", folder.parent) from error
    if (index := read_index(folder)) is None:
        raise InputError("the index cannot be read back; choose another folder", folder.parent)
    return index


def _save_slice(folder: Path, number: int, one: IndexSlice) -> dict[str, dict]:
    parts = {
        "by_mass": {"rows": one.rows, "key_ions": one.key_ions},
        "by_prefix": one.by_prefix._asdict(),
        "by_suffix": one.by_suffix._asdict(),
    }
    return {name: _save(folder, f"{number}.{name}", fields) for name, fields in parts.items()}


def _load_slice(folder: Path, number: int, manifest: dict[str, dict]) -> IndexSlice:
    parts = {name: _load(folder, f"{number}.{name}", fields) for name, fields in manifest.items()}
    return IndexSlice(
        **parts["by_mass"], by_prefix=TagList(**parts["by_prefix"]), by_suffix=TagList(**parts["by_suffix"])
    )


def _save(folder: Path, stem: str, fields: dict) -> dict:
    """The fields for the manifest, with None for each that has a file of its own."""
    for name, value in fields.items():
        if isinstance(value, np.ndarray):
            np.save(folder / f"{stem}.{name}.npy", value)
    return {name: None if isinstance(value, np.ndarray) else value for name, value in fields.items()}


def _load(folder: Path, stem: str, fields: dict) -> dict:
    # Copy on write, though nothing writes: read-only arrays would have every kernel compiled again.
    stored = [name for name, value in fields.items() if value is None]
    with _HEADER_LOCK:
        return fields | {
            name: np.asarray(np.load(folder / f"{stem}.{name}.npy", mmap_mode="c")) for name in stored
        }
