"""Where the data that ships with ionsearch is."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def packaged(relative: str) -> Path:
    """`models` or `data/unimod`: inside the package in a wheel, beside it in a checkout."""
    in_wheel = _PACKAGE / "_packaged" / relative
    return in_wheel if in_wheel.exists() else _PACKAGE.parent / relative
