"""Which slot of a spectrum's XML holds which term. It takes only what every reader would read alike."""

import re
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ionsearch.formats.spectra.mzml_lenient import GROUPS, Term, activation_of
from ionsearch.spectra.batch import Activation

SLOT_MARK = "\ue000"  # a character for private use; the number of the slot follows it
Slot = int | str  # its number, or the text itself where all spectra share it

_FLOATS: dict[str, np.dtype] = {"MS:1000521": np.dtype("<f4"), "MS:1000523": np.dtype("<f8")}
_SECONDS_PER_UNIT = {"UO:0000010": 1, "UO:0000031": 60}
# Charge arrays, light spectra, other sources of the time, names that pyopenms takes for terms, and XML that
# hides text.
_UNUSUAL = re.compile(
    r"MS:1000(?:516|617|804|805|806|826|038)|<[!?]|xmlns"
    r"|<userParam[^>]*(?:elution time|filter string|isolation window target|spectrum_ref)"
)
_SCAN, _WINDOW, _ION = "scanList/scan/", "isolationWindow/", "selectedIonList/selectedIon/"


class ArrayLayout(NamedTuple):
    slot: int
    kind: np.dtype
    is_compressed: bool


class Layout(NamedTuple):
    spectrum_id: Slot
    level: Slot
    length: Slot
    start_time: Slot | None
    seconds_per_unit: int
    filter_line: Slot
    selected_mz: Slot | None
    target: Slot | None
    below: Slot | None
    above: Slot | None
    charges: list[Slot]
    parents: list[Slot]
    activation: Activation
    is_negative: bool
    is_profile: bool
    mz: ArrayLayout
    intensity: ArrayLayout
    faims_voltage: list[Slot]
    scan_ranges: list[tuple[Slot, Slot]]
    is_calibration: bool


def layout_of(xml: str, header: str) -> Layout:
    """From one spectrum with marked slots. Raises ValueError or ParseError if anything in it is unusual."""
    spectrum = _parsed(xml, header)
    precursors = spectrum.findall("precursorList/precursor")
    _require(len(precursors) == len(list(spectrum.iter("precursor"))))
    first = precursors[0] if precursors else Element("precursor")
    _require(len(list(first.iter("selectedIon"))) <= 1)
    is_profile, is_negative = (bool(_terms(spectrum, "", term)) for term in (Term.PROFILE, Term.NEGATIVE))
    # Without either word, pyopenms judges by the peaks.
    _require(is_profile != bool(_terms(spectrum, "", Term.CENTROID)))
    _require(not (is_negative and _terms(spectrum, "", Term.POSITIVE)))
    units = [term.get("unitAccession", "") for term in _terms(spectrum, _SCAN, Term.START_TIME)]
    _require(all(unit in _SECONDS_PER_UNIT for unit in units))
    _require(units or Term.START_TIME not in xml)
    _require("UO:0000031" in units or '"minute"' not in xml)
    level, filter_line = _value(spectrum, "", Term.LEVEL), _value(spectrum, _SCAN, Term.FILTER)
    charge = _value(first, _ION, Term.CHARGE)
    possible = [_slot(term.get("value", "")) for term in _terms(first, _ION, Term.POSSIBLE_CHARGE)]
    return Layout(
        spectrum_id=_slot(spectrum.get("id", "")),
        level="" if level is None else level,
        length=_slot(spectrum.get("defaultArrayLength", "")),
        start_time=_value(spectrum, _SCAN, Term.START_TIME),
        seconds_per_unit=_SECONDS_PER_UNIT[units[0]] if units else 1,
        filter_line="" if filter_line is None else filter_line,
        selected_mz=_value(first, _ION, Term.SELECTED_MZ),
        target=_value(first, _WINDOW, Term.TARGET),
        below=_value(first, _WINDOW, Term.BELOW),
        above=_value(first, _WINDOW, Term.ABOVE),
        charges=possible if charge is None else [charge, *possible],
        parents=[_slot(precursor.get("spectrumRef", "")) for precursor in precursors],
        activation=activation_of(_accessions(first, ".//")),
        is_negative=is_negative,
        is_profile=is_profile,
        mz=_array(spectrum, Term.MZ_ARRAY),
        intensity=_array(spectrum, Term.INTENSITY_ARRAY),
        faims_voltage=_anywhere(spectrum, Term.FAIMS_VOLTAGE),
        scan_ranges=list(
            zip(_anywhere(spectrum, Term.RANGE_START), _anywhere(spectrum, Term.RANGE_END), strict=True)
        ),
        is_calibration=bool(_anywhere(spectrum, Term.CALIBRATION)),
    )


def _require(is_usual: object) -> None:
    if not is_usual:
        raise ValueError("the layout of a spectrum is unusual")


def _parsed(xml: str, header: str) -> Element:
    """With the terms of each group that it refers to in place."""
    _require(not _UNUSUAL.search(xml) and "&#" not in xml)
    root = ElementTree.fromstring(f"<part>{xml}</part>")
    _require(len(root) == 1 and root[0].tag == "spectrum" and len(list(root.iter("spectrum"))) == 1)
    # What looked like a slot must be a whole value or a whole array, and no mark may be the file's own.
    texts = [text for element in root.iter() for text in element.attrib.values()]
    texts += [element.text or "" for element in root.iter("binary")]
    marked = sorted(text for text in texts if SLOT_MARK in text)
    _require(marked == sorted(f"{SLOT_MARK}{number}" for number in range(xml.count(SLOT_MARK))))
    if owners := root.findall(".//referenceableParamGroupRef/.."):
        listed = found[0] if (found := GROUPS.search(header)) else "<none/>"
        _require(not _UNUSUAL.search(listed) and SLOT_MARK not in listed and "&#" not in listed)
        groups = {group.get("id"): group for group in ElementTree.fromstring(listed)}
        for owner in owners:
            for reference in owner.findall("referenceableParamGroupRef"):
                _require(reference.get("ref") in groups)
                owner.extend(groups[reference.get("ref")])
    return root[0]


def _terms(owner: Element, path: str, accession: str) -> list[Element]:
    """Those at this path, which must be all that there are."""
    term = f"cvParam[@accession='{accession}']"
    found = owner.findall(path + term)
    _require(len(found) == len(owner.findall(f".//{term}")))
    return found


def _value(owner: Element, path: str, accession: str) -> Slot | None:
    found = _terms(owner, path, accession)
    _require(len(found) <= 1)
    return _slot(found[0].get("value", "")) if found else None


def _anywhere(owner: Element, accession: str) -> list[Slot]:
    return [_slot(term.get("value", "")) for term in _terms(owner, ".//", accession)]


def _slot(text: str) -> Slot:
    return int(text[1:]) if text.startswith(SLOT_MARK) else text


def _accessions(owner: Element, path: str) -> set[str]:
    return {term.get("accession", "") for term in owner.iterfind(f"{path}cvParam")}


def _array(spectrum: Element, name: Term) -> ArrayLayout:
    _require(len(_terms(spectrum, "binaryDataArrayList/binaryDataArray/", name)) == 1)
    (array,) = spectrum.findall(f".//cvParam[@accession='{name}']/..")
    terms, (binary,) = _accessions(array, ""), array.findall("binary")
    (kind,), (compression,) = terms & _FLOATS.keys(), terms & {Term.ZLIB, Term.NO_COMPRESSION}
    _require(len(terms) == 3 and "arrayLength" not in array.attrib and len(binary) == 0)
    slot = _slot(binary.text or "")
    _require(isinstance(slot, int))
    return ArrayLayout(int(slot), _FLOATS[kind], compression == Term.ZLIB)
