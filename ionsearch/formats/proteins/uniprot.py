"""UniProt's XML: proteins with their natural variants and modified residues."""

import re
from functools import partial
from pathlib import Path

from ionsearch.database.proteins import Entry, Feature
from ionsearch.formats.xml import Attributes, Openers, read_elements

_VARIANT = "sequence variant"
_MODIFICATIONS = ("modified residue", "lipid moiety-binding region", "glycosylation site", "cross-link")
_TEXTS = ("accession", "name", "fullName", "variation", "sequence")


def looks_like(start: str) -> bool:
    return start.lstrip().startswith("<") and re.search(r"<(uniprot|mzLibProteinDb)[\s>]", start) is not None


def read_entries(path: Path) -> list[Entry]:
    """Named as in UniProt's FASTA. Isoforms, and the features that lie on them, are left out."""
    reader = _Reader()
    openers: Openers = {
        **dict.fromkeys(_TEXTS, reader.open_text),
        **{name: partial(reader.open_place, name) for name in ("position", "begin", "end")},
        "entry": reader.open_entry,
        "feature": reader.open_feature,
        "location": reader.open_location,
    }
    closers = {name: partial(reader.close_text, name) for name in _TEXTS}
    closers |= {"feature": partial(reader.close_feature), "entry": partial(reader.close_entry)}
    read_elements(path, openers, reader.text.append, closers)
    return reader.entries


class _Reader:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.text: list[str] = []
        self.open_entry({})
        self.open_feature({})

    def open_entry(self, attributes: Attributes) -> None:
        self._database = "tr" if attributes.get("dataset") == "TrEMBL" else "sp"
        self._first: dict[str, str] = {}  # the first text of each kind is the entry's own
        self._features: list[Feature] = []

    def open_text(self, _: Attributes) -> None:
        self.text.clear()

    def close_text(self, name: str) -> None:
        text = "".join(self.text).strip()
        if name == "variation":
            self._variations.append(text.upper())
        elif text:
            self._first.setdefault(name, text)

    def open_feature(self, attributes: Attributes) -> None:
        self._feature = attributes
        self._variations: list[str] = []
        self._places: dict[str, int] = {}

    def open_location(self, attributes: Attributes) -> None:
        if "sequence" in attributes:
            self._feature = {}

    def open_place(self, name: str, attributes: Attributes) -> None:
        self._places[name] = int(attributes.get("position", 0))

    def close_feature(self) -> None:
        first, last = (self._places.get(name) or self._places.get("position", 0) for name in ("begin", "end"))
        if self._feature.get("type") == _VARIANT:
            self._features += [Feature(first - 1, last, new) for new in self._variations or [""]]
        elif self._feature.get("type") in _MODIFICATIONS:
            self._features.append(
                Feature(first - 1, last, modification=self._feature.get("description") or "?")
            )

    def close_entry(self) -> None:
        sequence = "".join(self._first.get("sequence", "").split()).upper()
        if odd := re.search("[^A-Z*]", sequence):
            raise ValueError(f"{odd[0]!r} is not an amino acid")
        words = self._database, self._first["accession"], self._first.get("name", "")
        name = "_".join("|".join(filter(None, words)).split())
        description = " ".join(self._first.get("fullName", "").split())
        self.entries.append(Entry(name, sequence, description, tuple(self._features)))
