"""Lists of proteins that an engine joined with a delimiter of its user's choice."""

import re
from collections import Counter
from collections.abc import Collection

import polars as pl

from ionsearch.database.names import DECOY_MARK

_BETWEEN_UNIPROT = re.compile(r"(?:sp|tr)\|[\w.-]+\|[\w.-]*[^\W_](\W+|_{2,})[\w-]*?(?:sp|tr)\|")
_BARRED_NAME = re.compile(r"[^|]*?(?:sp|tr)\|[^|]+\|[^|]+|[^|]+")
_PUNCTUATION = re.compile(r"[^\w.-]+|_{2,}|-{2,}")
_CANDIDATES = 8  # the commonest marks that are tried; a guess
_FEWEST_ALIKE = 0.8  # of the pieces; a guess


def split_proteins(cells: pl.Series) -> tuple[pl.Series, str]:
    """The lists with semicolons, and the delimiter other than a tab or a semicolon that they had, if any."""
    cells = cells.str.strip_chars('\t ";')
    has_tabs = cells.str.contains("\t", literal=True).any()
    cells = cells.str.replace_all(r'[ "]*[\t;][\t; "]*', ";")
    if has_tabs:
        return cells, ""
    lists = cells.unique().sort().to_list()
    names = sorted({name for text in lists for name in text.split(";")})
    if not (delimiter := _between_uniprot_names(names) or _between_like_names(names)):
        return cells, ""
    return cells.replace({text: ";".join(_names(text, delimiter)) for text in lists}), delimiter


def _names(text: str, delimiter: str) -> list[str]:
    pieces = _BARRED_NAME.findall(text) if delimiter == "|" else text.split(delimiter)
    return [name for piece in pieces if (name := piece.strip())]


def _between_uniprot_names(lists: Collection[str]) -> str:
    """These have a known end, so even the bar that they hold themselves can be told as a delimiter."""
    found = Counter(mark for text in lists for mark in _BETWEEN_UNIPROT.findall(text))
    return min(found, key=lambda mark: (-found[mark], len(mark)), default="")


def _between_like_names(lists: Collection[str]) -> str:
    """A mark is a delimiter if what stands on both sides of it looks like the names that stand alone."""
    marks = Counter(mark for text in lists for mark in dict.fromkeys(_PUNCTUATION.findall(text)))
    for mark, _ in marks.most_common(_CANDIDATES):
        split = [names for text in lists if (names := _names(text, mark))]
        alone = {_shape(names[0]) for names in split if len(names) == 1}
        joined = [names for names in split if len(names) > 1]
        sides = [names[0] for names in joined], [name for names in joined for name in names[1:]]
        if joined and all(_share_among(side, alone) >= _FEWEST_ALIKE for side in sides):
            return mark
    return ""


def _share_among(names: list[str], shapes: set[str]) -> float:
    return sum(_shape(name) in shapes for name in names) / len(names)


def _shape(name: str) -> str:
    """P12345 and Q9Y6Z5 are both A9, YAL001C is A9A, and isoform2 is a9."""
    shape = DECOY_MARK.sub("", name)
    for letters, mark in ("[A-Z]+", "A"), ("[a-z]+", "a"), (r"\d+", "9"), ("(A9)+", "A9"):
        shape = re.sub(letters, mark, shape)
    return shape
