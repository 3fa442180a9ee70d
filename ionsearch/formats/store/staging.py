"""Places to write what will be moved among the user's files.

`tempfile` makes them for their owner alone, and a move keeps that: the mode of a file, and on Windows the
access list of all that was made in a folder. These inherit the rights of the folder that they are in.
"""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def unused_path(folder: Path, prefix: str) -> Path:
    """Also among machines that share the folder, and containers, whose process numbers repeat."""
    return folder / f"{prefix}{secrets.token_hex(6)}"


@contextmanager
def staging_folder(parent: Path, prefix: str) -> Iterator[Path]:
    (folder := unused_path(parent, prefix)).mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
