"""mzML that is off the schema. Only the terms that a search needs are read, and nothing is guessed."""

import math
import re
from enum import StrEnum
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON
from ionsearch.core.arrays import Doubles
from ionsearch.formats.spectra.batching import RawPeaks, Spectrum, scan_in
from ionsearch.formats.spectra.binary import as_numbers, unpacked
from ionsearch.formats.spectra.mzml_parts import Part
from ionsearch.formats.spectra.openms import openms, silenced
from ionsearch.formats.spectra.scans import as_negative
from ionsearch.spectra.batch import Activation
from ionsearch.spectra.deconvoluted import MAX_PROTEIN_CHARGE


class Term(StrEnum):
    LEVEL = "MS:1000511"
    MS1_SPECTRUM = "MS:1000579"
    CENTROID = "MS:1000127"
    PROFILE = "MS:1000128"
    NEGATIVE = "MS:1000129"
    POSITIVE = "MS:1000130"
    START_TIME = "MS:1000016"
    FILTER = "MS:1000512"
    SELECTED_MZ = "MS:1000744"
    CHARGE = "MS:1000041"
    POSSIBLE_CHARGE = "MS:1000633"
    TARGET = "MS:1000827"
    BELOW = "MS:1000828"
    ABOVE = "MS:1000829"
    FAIMS_VOLTAGE = "MS:1001581"
    RANGE_START = "MS:1000501"
    RANGE_END = "MS:1000500"
    CALIBRATION = "MS:1000928"
    CHARGE_ARRAY = "MS:1000516"
    MZ_ARRAY = "MS:1000514"
    INTENSITY_ARRAY = "MS:1000515"
    WAVELENGTH_ARRAY = "MS:1000617"
    ZLIB = "MS:1000574"
    NO_COMPRESSION = "MS:1000576"


_NUMBER_KINDS = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8"}
_NUMPRESS = {"MS:1002312": "linear", "MS:1002313": "pic", "MS:1002314": "slof"}
_NUMPRESS_THEN_ZLIB = {"MS:1002746": "linear", "MS:1002747": "pic", "MS:1002748": "slof"}
_ELECTRONS = {"MS:1000598", "MS:1000250", "MS:1003294", "MS:1003182"}  # ETD, ECD, EAD, ETciD
# Supplemental CID in a trap only parts the c and z ions; a beam also breaks the peptide into b and y ions.
_BEAMS = {"MS:1000422", "MS:1002481", "MS:1002678"}
_BOTH = {"MS:1002631", "MS:1003181"}  # EThcD, and any combined method
_MINUTES = {"UO:0000031", "MS:1000038", "minute"}
_ISOTOPE_REACH = 0.01  # m/z (a guess)
_SHARE_WITH_ISOTOPE = 0.4  # in whole envelopes, at least every second peak is followed by another
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")
GROUPS = re.compile(r"<referenceableParamGroupList\b.*</referenceableParamGroupList>", re.S)

Groups = dict[str | None, Element]


def read_part(part: Part) -> list[Spectrum]:
    """Raises ValueError with the cause. Of the header, only the groups of terms need be sound."""
    header = GROUPS.search(part.header)
    text = f"<part>{header[0] if header else ''}{part.spectra}</part>"
    try:
        root = ElementTree.fromstring(_CONTROL.sub(" ", _BARE_AMPERSAND.sub("&amp;", text)))
    except ElementTree.ParseError as error:
        raise ValueError(str(error).partition(":")[0]) from None
    groups = {group.get("id"): group for group in root.iter("referenceableParamGroup")}
    spectra = [_spectrum_of(element, groups) for element in root.iterfind("spectrum")]
    if len(spectra) != len(part.elements()):
        raise ValueError("its spectra cannot be told apart")
    return spectra


class _Terms:
    """The terms inside an element, and those of the groups that it refers to."""

    def __init__(self, element: Element, groups: Groups) -> None:
        referred = [groups.get(ref.get("ref")) for ref in element.iter("referenceableParamGroupRef")]
        self.by_accession: dict[str, list[Element]] = {}
        for owner in element, *referred:
            for term in () if owner is None else owner.iter("cvParam"):
                self.by_accession.setdefault(term.get("accession", ""), []).append(term)

    def __contains__(self, accession: str) -> bool:
        return accession in self.by_accession

    def values(self, accession: str) -> list[str]:
        return [
            value for term in self.by_accession.get(accession, ()) if (value := term.get("value", "").strip())
        ]

    def number(self, accession: str, otherwise: float = math.nan) -> float:
        return next((float(value.replace(",", ".")) for value in self.values(accession)), otherwise)


def _spectrum_of(element: Element, groups: Groups) -> Spectrum:
    terms, precursors = _Terms(element, groups), list(element.iter("precursor"))
    first = _Terms(precursors[0] if precursors else Element("precursor"), groups)
    level = terms.number(Term.LEVEL, 1 if Term.MS1_SPECTRUM in terms else 2 * bool(precursors))
    stated = first.values(Term.CHARGE)[:1] + first.values(Term.POSSIBLE_CHARGE)
    charges = [z for z in (int(text.strip("+").removesuffix(".0")) for text in stated) if z]
    target = first.number(Term.TARGET, 0) or first.number(Term.SELECTED_MZ)
    below, above = first.number(Term.BELOW, 0), first.number(Term.ABOVE, 0)
    return Spectrum(
        spectrum_id=element.get("id", ""),
        scan=scan_in(element.get("id", "")),
        rt=_seconds(terms),
        precursor_mz=first.number(Term.SELECTED_MZ, 0) or target,
        charges=as_negative(charges) if Term.NEGATIVE in terms else charges,
        peaks=_peaks(element, groups, level),
        isolation_low=target - below if below + above > 0 else math.nan,
        isolation_high=target + above if below + above > 0 else math.nan,
        level=int(level) if 0 < level < 100 else 0,
        is_profile=Term.PROFILE in terms,
        parents=tuple(filter(None, (precursor.get("spectrumRef") for precursor in precursors))),
        filter_line="".join(terms.values(Term.FILTER)[:1]),
    )


def _seconds(terms: _Terms) -> float:
    units = {value for term in terms.by_accession.get(Term.START_TIME, ()) for value in term.attrib.values()}
    return terms.number(Term.START_TIME) * (60 if units & _MINUTES else 1)


def activation_of(terms: set[str]) -> Activation:
    if terms & _BOTH or (terms & _ELECTRONS and terms & _BEAMS):
        return Activation.ETHCD
    return Activation.ETD if terms & _ELECTRONS else Activation.COLLISIONAL


def _peaks(spectrum: Element, groups: Groups, level: float) -> RawPeaks:
    arrays = [
        (_Terms(array, groups), array.findtext("binary", "")) for array in spectrum.iter("binaryDataArray")
    ]
    if not any(text.strip() for _, text in arrays) or any(
        Term.WAVELENGTH_ARRAY in terms for terms, _ in arrays
    ):
        return RawPeaks(np.empty(0), np.empty(0))
    mz, intensity = (
        next((_decoded(text, terms) for terms, text in arrays if kind in terms), None)
        for kind in (Term.MZ_ARRAY, Term.INTENSITY_ARRAY)
    )
    if mz is None or intensity is None or len(mz) != len(intensity):
        raise ValueError(f"the spectrum {spectrum.get('id', '')[:80]!r} lacks an intensity for each m/z")
    for terms, text in arrays:
        if level > 1 and Term.CHARGE_ARRAY in terms and len(charge := _decoded(text, terms)) == len(mz):
            return _singly_charged(RawPeaks(mz, intensity), charge)
    return RawPeaks(mz, intensity)


def _singly_charged(peaks: RawPeaks, charge: Doubles) -> RawPeaks:
    """A deisotoped peak stays at its own m/z, where only the charge array tells its mass.

    Thermo's converter also writes that array beside whole envelopes, which the search reads for itself.
    """
    if not (is_multiple := (charge > 1) & (charge <= MAX_PROTEIN_CHARGE)).any():
        return peaks
    ordered, isotope = np.sort(peaks.mz), peaks.mz[is_multiple] + ISOTOPE_STEP / charge[is_multiple]
    low, high = ordered.searchsorted([isotope - _ISOTOPE_REACH, isotope + _ISOTOPE_REACH])
    if np.mean(high > low) >= _SHARE_WITH_ISOTOPE:
        return peaks
    mz = (peaks.mz - PROTON) * np.where(is_multiple, charge, 1) + PROTON
    order = np.argsort(mz, kind="stable")
    return RawPeaks(mz[order], peaks.intensity[order])


def _decoded(text: str, terms: _Terms) -> Doubles:
    for accession, method in (_NUMPRESS | _NUMPRESS_THEN_ZLIB).items():
        if accession in terms:
            return _without_numpress(text, method, accession in _NUMPRESS_THEN_ZLIB or Term.ZLIB in terms)
    kind = next((kind for accession, kind in _NUMBER_KINDS.items() if accession in terms), None)
    if kind is None or not (Term.ZLIB in terms or Term.NO_COMPRESSION in terms):
        raise ValueError("an array has no precision or compression that is known")
    return as_numbers(unpacked(text, Term.ZLIB in terms), kind)


def _without_numpress(text: str, method: str, is_compressed: bool) -> Doubles:
    unpacked(text, is_compressed)  # for its checks
    config = openms().NumpressConfig()
    config.setCompression(method)
    values: list[float] = []
    try:
        with silenced():
            openms().MSNumpressCoder().decodeNP("".join(text.split()), values, is_compressed, config)
    except RuntimeError:
        raise ValueError("an array cannot be unpacked") from None
    return np.array(values)
