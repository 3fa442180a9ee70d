"""The value of `--glycans`: built-in lists and files, as in n,o or n:plasma.txt,o."""

import csv
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.settings.declarations import NONE

HOW_TO_WRITE = "write n, o, n,o, a file, or n:FILE,o:FILE"


class GlycanSource(NamedTuple):
    linkage: str  # n or o; empty if the file is to tell
    path: Path | None = None  # None for the built-in list

    def __str__(self) -> str:
        text = ":".join(str(part) for part in self if part)
        return '"' + text.replace('"', '""') + '"' if set(text) & set(',"') else text


def glycan_sources(text: str) -> list[GlycanSource]:
    """A path with a comma is quoted as in CSV, unless it is the whole value."""
    if not text.strip():
        return []
    if re.search(r"[\0\r\n]", text):
        raise InputError(f"{text!r} is not one line; {HOW_TO_WRITE}")
    items = [text] if _is_file(text) else next(csv.reader([text], skipinitialspace=True))
    return list(dict.fromkeys(_source(item.strip(), text) for item in items))


def with_glycan_paths(text: str, change: Callable[[Path], Path]) -> str:
    """The same value, with each of its paths changed."""
    return ",".join(str(one._replace(path=one.path and change(one.path))) for one in glycan_sources(text))


def _source(item: str, text: str) -> GlycanSource:
    if item.lower() in ("n", "o"):
        return GlycanSource(item.lower())
    if item.lower() in ("", NONE, "n:", "o:"):
        raise InputError(f'"{text}" is not understood; {HOW_TO_WRITE}')
    if item.lower().startswith(("n:", "o:")) and not _is_file(item):  # on Windows, N: may be a drive
        return GlycanSource(item[0].lower(), _path(item[2:].strip()))
    return GlycanSource("", _path(item))


def _path(text: str) -> Path:
    """The shell leaves the ~ of n:~/list.txt alone."""
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


def _is_file(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113  # Path.is_file raises for a long name
