"""What an mzML file says of its spectra that only a search of intact proteins needs."""

import html
import re
from pathlib import Path
from typing import NamedTuple

from ionsearch.formats.spectra.mzml import without_groups
from ionsearch.formats.spectra.mzml_parts import read_parts

_ID = re.compile(r"""(?:^|\s)id\s*=\s*(["'])(.*?)\1""")
_ACTIVATION = re.compile(r"<activation\s*>(.*?)</activation>", re.S)
_ACCESSION = re.compile(r"MS:\d{7}")
_ENERGIES = {"MS:1000045", "MS:1000509", "MS:1000138", "MS:1002680"}
_COLLISIONS = {
    "MS:1000133",
    "MS:1000422",
    "MS:1002481",
    "MS:1002472",
    "MS:1000433",
    "MS:1000262",
}  # and IRMPD
_ELECTRONS = {"MS:1000598", "MS:1000250", "MS:1003294"}  # ETD, ECD, EAD
_FLASHDECONV = re.compile(
    r"DeconvMassInfo[^<]*?massoffset=(-?\d+\.?\d*);(?:[^<]*?precursormass=(\d+\.?\d*))?"
)


class Note(NamedTuple):
    has_one_activation: bool = False  # and it is by collisions or by electrons
    mass_offset: float | None = None  # what FLASHDeconv has added to each neutral mass
    precursor_mass: float | None = None  # FLASHDeconv's; 0 if it found none


def read_notes(path: Path) -> dict[str, Note]:
    """By the id of the spectrum."""
    notes = {}
    for part in read_parts(path):
        for element in part.elements():
            head = without_groups(element.partition("<binaryDataArrayList")[0], part.header)
            if name := _ID.search(head):
                masses = found.groups() if (found := _FLASHDECONV.search(head)) else ()
                numbers = (None if text is None else float(text) for text in masses)
                notes[html.unescape(name[2])] = Note(_has_one_activation(head), *numbers)
    return notes


def _has_one_activation(xml: str) -> bool:
    terms = _ACCESSION.findall(" ".join(_ACTIVATION.findall(xml)))
    methods = set(terms) - _ENERGIES
    if methods <= _COLLISIONS:
        return bool(methods)
    # Some converters show a supplemental activation only by a second energy.
    return methods <= _ELECTRONS and sum(term in _ENERGIES for term in terms) < 2
