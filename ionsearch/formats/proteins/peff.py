"""The annotations in the headers of PEFF, the extended FASTA of the Proteomics Standards Initiative."""

import re
from collections.abc import Iterator

from ionsearch.database.proteins import Entry, Feature

_KEY = re.compile(r"(?:^|\s)\\(\w+)=")
_ITEM = re.compile(r"\(((?:\\.|[^()\\]|\([^()]*\))*)\)")
_NO_PLACE = -1  # no protein has it, so the feature is counted among those that do not fit


def with_annotations(entry: Entry) -> Entry:
    """Any other header is left as it is."""
    if not entry.description.startswith("\\"):
        return entry
    _, *pieces = _KEY.split(entry.description)
    values = list(zip(pieces[::2], pieces[1::2], strict=True))
    features = (
        feature
        for key, value in values
        if key.startswith(("Variant", "ModRes")) and value.strip()
        for item in _ITEM.findall(value) or [value]  # a single item needs no parentheses
        for feature in _features(key, *item.split("|"))
    )
    return entry._replace(description=dict(values).get("PName", "").strip(), features=tuple(features))


def _features(key: str, places: str, second: str = "", third: str = "", *_: str) -> Iterator[Feature]:
    for first in map(_place, places.rpartition(":")[2].split(",")):  # an identifier may come before a colon
        if key == "VariantSimple":
            yield Feature(first - 1 if second else _NO_PLACE, first, second.upper())
        elif key == "VariantComplex":
            yield Feature(first - 1, _place(second), third.upper())
        else:
            yield Feature(
                first - 1, first, modification=second if key == "ModResUnimod" else third or second or "?"
            )


def _place(text: str) -> int:
    return int(text) if re.fullmatch("[0-9]{1,9}", text.strip()) else _NO_PLACE
