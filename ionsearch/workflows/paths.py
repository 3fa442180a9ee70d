"""How the public functions take files: one path, or several."""

import os
from collections.abc import Iterable
from pathlib import Path

FilePath = str | os.PathLike[str]
FilePaths = FilePath | Iterable[FilePath]


def as_paths(paths: FilePaths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
