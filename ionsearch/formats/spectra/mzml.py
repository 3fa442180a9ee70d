"""mzML. What the fast reader is not sure of goes to pyopenms, and what that refuses to the lenient reader."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.spectra import mzml_lenient
from ionsearch.formats.spectra.batching import UNREADABLE_TIME, RawPeaks, Spectrum, scan_in
from ionsearch.formats.spectra.binary import is_base64
from ionsearch.formats.spectra.mzml_fast import FastReader
from ionsearch.formats.spectra.mzml_lenient import Term
from ionsearch.formats.spectra.mzml_parts import Part, read_parts
from ionsearch.formats.spectra.openms import is_profile, openms, silenced
from ionsearch.formats.spectra.scans import as_negative, is_ion_trap, precursor_guesses

_ACCESSION = re.compile(r"""\baccession\s*=\s*["'](.*?)["']""")
_BINARY = re.compile(r"<binary\b")
_DECLARES_PEAKS = re.compile(r"<binary>\s*[^<\s]")
_DECIMAL_COMMA = re.compile(r'value="\d+,\d+"')
_CONFIGURATION = re.compile(r"""\bid=["'](.*?)["']""")
_CONFIGURATION_REF = re.compile(r"""nstrumentConfigurationRef=["'](.*?)["']""")
_GROUP = re.compile(r"""<referenceableParamGroup\s+id=["'](.*?)["'](.*?)</referenceableParamGroup>""", re.S)
_GROUP_REF = re.compile(r"""<referenceableParamGroupRef\s+ref=["'](.*?)["']""")
_PRECURSOR = re.compile(r"<precursor[\s>/]")
_VALUE = re.compile(r"""\svalue=["'](.*?)["']""")
_TIME_UNIT = re.compile(r"""["'](?:UO:00000(?:10|31)|MS:100003[89]|second|minute)["']""")
_ION_TRAP = re.compile("MS:1000(?:264|082|291|078|083)")  # generic, quadrupole, linear, axial, radial
_FINE_ANALYSER = re.compile("MS:100(?:0484|0079|0084|3379)")  # Orbitrap, FT-ICR, time of flight, Astral
_LIGHT_SPECTRUM = re.compile("MS:1000(?:617|804|805|806)")  # wavelengths, radiation, emission, absorption


def looks_like(start: str) -> bool:
    return start.lstrip().startswith("<") and re.search(r"<mzML[\s>]", start) is not None


def is_whole(tail: str) -> bool:
    """A cut inside the index, which is never read, does no harm."""
    return any(mark in tail for mark in ("</mzML>", "</indexedmzML>", "</offset>"))


def read_scans(path: Path, _name: str, _journal: Journal) -> Iterator[Spectrum]:
    fast = FastReader(_in_ion_trap)
    for part in read_parts(path):
        scans = fast.read_part(part)
        yield from _read_generally(part, path) if scans is None else scans


def _read_generally(part: Part, path: Path) -> Iterator[Spectrum]:
    elements = part.elements()
    try:
        scans = _read_strictly(part, elements) or mzml_lenient.read_part(part)
    except ValueError as fault:
        cure = "convert it again with ProteoWizard's msconvert"
        raise InputError(f"is damaged or is not valid mzML ({fault}); {cure}", path) from None
    # The XML has the little that pyopenms drops.
    for scan, xml in zip(scans, elements, strict=False):
        yield _with_acquisition(scan, without_groups(xml.partition("<binary>")[0], part.header))._replace(
            level=0 if _LIGHT_SPECTRUM.search(xml.partition("<binary>")[0]) else scan.level,
            low_resolution=is_ion_trap(scan.filter_line, _in_ion_trap(xml, part.header)),
        )


def without_groups(xml: str, header: str) -> str:
    """With the terms of each group in place of the reference to it."""
    return _GROUP_REF.sub(lambda reference: _groups(header).get(reference[1], ""), xml)


@lru_cache(maxsize=1)
def _groups(header: str) -> dict[str, str]:
    return dict(_GROUP.findall(header))


def _with_acquisition(scan: Spectrum, xml: str) -> Spectrum:
    """The terms on which the versions of pyopenms differ, or which none of them keeps."""
    precursors = _PRECURSOR.split(xml)[1:]
    first = precursors[0].partition("</precursor>")[0] if precursors else ""
    selected = _numbers(first, Term.SELECTED_MZ)
    guesses = precursor_guesses(
        max(len(precursors), len(selected)), not any(selected) and scan.precursor_mz > 0
    )
    if Term.START_TIME in xml and math.isnan(scan.rt):
        guesses += (UNREADABLE_TIME,)
    elif Term.START_TIME in xml and not _TIME_UNIT.search("".join(_tags(xml, Term.START_TIME))):
        guesses += ("retention times without a known unit, read as seconds",)
    ranges = zip(_numbers(xml, Term.RANGE_START), _numbers(xml, Term.RANGE_END), strict=False)
    return scan._replace(
        activation=mzml_lenient.activation_of(set(_ACCESSION.findall(first))),
        faims_voltage=next(iter(_numbers(xml, Term.FAIMS_VOLTAGE)), math.nan),
        scan_ranges=tuple(ranges) if scan.level == 1 else (),
        is_calibration=bool(_tags(xml, Term.CALIBRATION)),
        guesses=guesses,
    )


def _tags(xml: str, accession: str) -> list[str]:
    return (
        re.findall(rf"""<cvParam\s[^<]*?accession=["']{accession}["'][^<]*""", xml)
        if accession in xml
        else []
    )


def _numbers(xml: str, accession: str) -> list[float]:
    numbers = []
    for text in _VALUE.findall("".join(_tags(xml, accession))):
        with suppress(ValueError):
            numbers.append(float(text.replace(",", ".")))
    return numbers


def _in_ion_trap(xml: str, header: str) -> bool:
    name = _CONFIGURATION_REF.search(xml.partition("<binary>")[0]) or _CONFIGURATION_REF.search(header)
    return name is not None and name[1] in _ion_trap_configurations(header)


def _read_strictly(part: Part, elements: list[str]) -> list[Spectrum] | None:
    """pyopenms may crash on broken XML or base64, so it is shown neither. Nor are charge arrays."""
    arrays = (piece.partition(">")[2].partition("<")[0] for piece in _BINARY.split(part.spectra)[1:])
    if Term.CHARGE_ARRAY in part.spectra or not all(map(is_base64, arrays)):
        return None
    experiment, document = openms().MSExperiment(), part.document()
    with suppress(RuntimeError, ValueError, expat.ExpatError):
        expat.ParserCreate().Parse(document, True)
        with silenced():
            openms().MzMLFile().loadBuffer(document, experiment)
        scans = list(experiment)
        if len(scans) == len(elements) and not any(map(_lost_its_peaks, scans, elements)):
            spectra = list(map(_spectrum_of, scans))
            return None if any(map(_is_misread, spectra, elements)) else spectra
    return None


def _is_misread(spectrum: Spectrum, xml: str) -> bool:
    """pyopenms takes a default, without a word, for a term that is missing or oddly spelled."""
    head = xml.partition("<binary>")[0]
    return (
        ("<precursor" in head and Term.LEVEL not in head)
        or (Term.CHARGE in head and not spectrum.charges)
        or (('"minute"' in head or "MS:1000038" in head) and "UO:0000031" not in head)
        or _DECIMAL_COMMA.search(head) is not None
    )


def _lost_its_peaks(scan: Any, xml: str) -> bool:
    """pyopenms gives an empty spectrum, and no error, where it cannot tell which array is which."""
    return not scan.size() and bool(_DECLARES_PEAKS.search(xml)) and not _LIGHT_SPECTRUM.search(xml)


@lru_cache(maxsize=1)
def _ion_trap_configurations(header: str) -> set[str]:
    pieces = (
        piece.partition("</instrumentConf")[0] for piece in header.split("<instrumentConfiguration ")[1:]
    )
    return {
        name[1]
        for piece in pieces
        if (name := _CONFIGURATION.search(piece))
        and _ION_TRAP.search(piece)
        and not _FINE_ANALYSER.search(piece)
    }


def _spectrum_of(scan: Any) -> Spectrum:
    precursors = scan.getPrecursors() or [openms().Precursor()]
    precursor = precursors[0]
    target = float(_meta(precursor, "isolation window target m/z") or precursor.getMZ())
    below, above = precursor.getIsolationWindowLowerOffset(), precursor.getIsolationWindowUpperOffset()
    has_window = target > 0 and below + above > 0
    charges = [z for z in [precursor.getCharge(), *precursor.getPossibleChargeStates()] if z]
    if scan.getInstrumentSettings().getPolarity() == openms().IonSource.Polarity.NEGATIVE:
        charges = as_negative(charges)
    return Spectrum(
        spectrum_id=scan.getNativeID(),
        scan=scan_in(scan.getNativeID()),
        rt=scan.getRT() if scan.getRT() >= 0 else math.nan,
        precursor_mz=precursor.getMZ() or target,
        charges=charges,
        peaks=RawPeaks(*scan.get_peaks()),
        isolation_low=target - below if has_window else math.nan,
        isolation_high=target + above if has_window else math.nan,
        level=scan.getMSLevel(),
        is_profile=is_profile(scan),
        parents=tuple(filter(None, (_meta(each, "spectrum_ref") for each in precursors))),
        filter_line=_meta(scan, "filter string"),
    )


def _meta(owner: Any, key: str) -> str:
    return str(owner.getMetaValue(key)) if owner.metaValueExists(key) else ""
