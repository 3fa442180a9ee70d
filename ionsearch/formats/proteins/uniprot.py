"""UniProt's and MetaMorpheus's XML: proteins with their natural variants and modified residues."""

import re
from collections import Counter
from functools import partial
from pathlib import Path

from ionsearch.chemistry.formulas import parse_formula
from ionsearch.chemistry.unimod import Position
from ionsearch.core.journal import Journal
from ionsearch.database.proteins import Entry, Feature
from ionsearch.formats.xml import Attributes, Openers, read_elements

_VARIANT = "sequence variant"
_MODIFICATIONS = ("modified residue", "lipid moiety-binding region", "glycosylation site", "cross-link")
_UNDEFINED = 0.0, Position.ANYWHERE
_TEXTS = ("accession", "name", "fullName", "variation", "sequence", "modification")


def looks_like(start: str) -> bool:
    return start.lstrip().startswith("<") and re.search(r"<(uniprot|mzLibProteinDb)[\s>]", start) is not None


def read_entries(path: Path, journal: Journal) -> list[Entry]:
    """Named as in UniProt's FASTA. Isoforms, and the features that lie on them, are left out."""
    reader = _Reader(path.name, journal)
    openers: Openers = {
        **dict.fromkeys(_TEXTS, reader.open_text),
        **{name: partial(reader.open_place, name) for name in ("position", "begin", "end")},
        "entry": reader.open_entry,
        "feature": reader.open_feature,
        "location": reader.open_location,
        "subfeature": reader.open_subfeature,
    }
    closers = {name: partial(reader.close_text, name) for name in _TEXTS}
    closers |= {"feature": partial(reader.close_feature), "entry": partial(reader.close_entry)}
    read_elements(path, openers, reader.text.append, closers)
    return reader.entries


class _Reader:
    def __init__(self, file: str, journal: Journal) -> None:
        self._file, self._journal = file, journal
        self._defined: dict[str, tuple[float, Position]] = {}
        self.entries: list[Entry] = []
        self.text: list[str] = []
        self.open_entry({})
        self.open_feature({})

    def open_entry(self, attributes: Attributes) -> None:
        self._database = "tr" if attributes.get("dataset") == "TrEMBL" else "sp"
        self._first: dict[str, str] = {}  # the first text of each kind is the entry's own
        self._features: list[Feature] = []
        self._unused = Counter[str]()

    def open_text(self, _: Attributes) -> None:
        self.text.clear()

    def close_text(self, name: str) -> None:
        text = "".join(self.text).strip()
        if name == "variation":
            self._variations.append(text.upper())
        elif name == "modification":
            self._defined |= _definition(text)
        elif text:
            self._first.setdefault(name, text)

    def open_feature(self, attributes: Attributes) -> None:
        self._feature = attributes
        self._variations: list[str] = []
        self._places: dict[str, int] = {}

    def open_location(self, attributes: Attributes) -> None:
        if "sequence" in attributes and self._feature.get("type") in (_VARIANT, *_MODIFICATIONS):
            self._unused["variants and modifications of isoforms"] += 1
            self._feature = {}

    def open_subfeature(self, _: Attributes) -> None:
        self._unused["modifications of a variant's own residues"] += 1

    def open_place(self, name: str, attributes: Attributes) -> None:
        """A feature without a place fits no protein, and is counted if it is of a kind that is searched."""
        text = attributes.get("position", "").strip()
        self._places[name] = int(text) if text.isdecimal() else 0

    def close_feature(self) -> None:
        first, last = (self._places.get(name) or self._places.get("position", 0) for name in ("begin", "end"))
        if self._feature.get("type") == _VARIANT:
            self._features += [Feature(first - 1, last, new) for new in self._variations or [""]]
        elif self._feature.get("type") in _MODIFICATIONS:
            name = self._feature.get("description") or "?"
            self._features.append(Feature(first - 1, last, "", name, *self._defined.get(name, _UNDEFINED)))

    def close_entry(self) -> None:
        sequence = "".join(self._first.get("sequence", "").split()).upper()
        if odd := re.search("[^A-Z*]", sequence):
            raise ValueError(f"{odd[0]!r} is not an amino acid")
        words = self._database, self._first["accession"], self._first.get("name", "")
        name = "_".join("|".join(filter(None, words)).split())
        description = " ".join(self._first.get("fullName", "").split())
        self.entries.append(Entry(name, sequence, description, tuple(self._features)))
        for reason, count in self._unused.items():
            self._journal.skip(self._file, reason, count, name)


def _definition(text: str) -> dict[str, tuple[float, Position]]:
    """MetaMorpheus defines its modifications at the top of the file, in the lines of UniProt's ptmlist."""
    lines = dict(re.findall(r"(?m)^\s*([A-Z]{2}) +(.*\S)", text))
    if re.fullmatch(r"[+-]?\d+\.?\d*", lines.get("MM", "")):
        mass = float(lines["MM"])
    else:
        _, mass = parse_formula(lines.get("CF", "")) or ({}, 0.0)
    end = re.search("([NC])-terminal", lines.get("PP", ""))
    meaning = mass, Position[f"{end[1]}_TERM"] if end else Position.ANYWHERE
    return dict.fromkeys([lines.get("ID", ""), f"{lines.get('ID')} on {lines.get('TG')}"], meaning)
