"""mzML, parsed by pyopenms."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from ionsearch.errors import InputError
from ionsearch.formats.batching import RawPeaks, Spectrum, scan_in
from ionsearch.formats.mzml_parts import Part, read_parts
from ionsearch.formats.surveys import RecentSurveys
from ionsearch.journal import Journal
from ionsearch.spectra.batch import Activation
from ionsearch.spectra.dia import SAMPLE_SIZE, is_data_independent

_NAMELESS_PARAM = re.compile(r"<cvParam(?![^>]*\sname\s*=)")
_ARRAY_NAMES = {"MS:1000514": "m/z array", "MS:1000515": "intensity array"}
_DECLARES_PEAKS = re.compile(r"""(?s)\A[^>]*defaultArrayLength=["'][1-9].*?<binary>\s*[^<\s]""")
_SPECTRUM_START = re.compile(r"<spectrum\s")
_CONFIGURATION = re.compile(
    r"""<instrumentConfiguration\s[^>]*?\bid=["'](.*?)["'](.*?)</instrumentConf""", re.S
)
_CONFIGURATION_REF = re.compile(r"""nstrumentConfigurationRef=["'](.*?)["']""")
_ION_TRAP = re.compile("MS:1000(?:264|082|291|078|083)")  # generic, quadrupole, linear, axial, radial
_FINE_ANALYSER = re.compile("MS:100(?:0484|0079|0084|3379)")  # Orbitrap, FT-ICR, time of flight, Astral
_LIGHT_SPECTRUM = re.compile("MS:1000(?:617|804|805|806)")  # wavelengths, radiation, emission, absorption


def looks_like(start: str) -> bool:
    return start.lstrip().startswith("<") and re.search(r"<mzML[\s>]", start) is not None


def is_whole(tail: str) -> bool:
    """A cut inside the index, which is never read, does no harm."""
    return any(mark in tail for mark in ("</mzML>", "</indexedmzML>", "</offset>"))


def read_spectra(path: Path, name: str, journal: Journal) -> Iterator[Spectrum]:
    spectra = _fragment_spectra(path, name, journal)
    first = list(islice(spectra, SAMPLE_SIZE))
    windows = [(spectrum.isolation_low, spectrum.isolation_high) for spectrum in first]
    if len({tuple(spectrum.charges) for spectrum in first}) == 1 and is_data_independent(windows):
        raise InputError("has the fixed isolation windows of DIA; only DDA runs can be searched", path)
    while first:
        yield first.pop(0)
    yield from spectra


def _fragment_spectra(path: Path, name: str, journal: Journal) -> Iterator[Spectrum]:
    surveys = RecentSurveys()
    for part in read_parts(path):
        ion_traps = _ion_trap_configurations(part.header)
        for scan, xml in _load(part, path):
            level = scan.getMSLevel()
            head = xml.partition("<binary>")[0]
            if level < 1 or _LIGHT_SPECTRUM.search(head):
                journal.skip(name, "spectra that are not mass spectra")
            elif level > 2:
                journal.skip(name, "spectra of MS3 or above")
            elif level == 1:
                surveys.add(scan.getNativeID(), scan.getRT(), _centroids(scan))
            else:
                if _is_profile(scan):
                    journal.notice(f"{name} has profile MS2 spectra, which were centroided.")
                configuration = _CONFIGURATION_REF.search(head) or _CONFIGURATION_REF.search(part.header)
                yield _spectrum_of(scan, surveys, configuration is not None and configuration[1] in ion_traps)


@cache
def _openms() -> Any:
    import pyopenms

    pyopenms.LogConfigHandler.getInstance().setLogLevel("NONE")
    return pyopenms


def _load(part: Part, path: Path) -> Iterator[tuple[Any, str]]:
    """Each spectrum as pyopenms reads it, beside its XML for the little that pyopenms drops."""
    elements = _SPECTRUM_START.split(part.spectra)[1:]
    for document in _attempts(part):
        experiment = _openms().MSExperiment()
        with suppress(RuntimeError):
            _openms().MzMLFile().loadBuffer(document, experiment)
            scans = list(experiment)
            if len(scans) == len(elements) and not any(map(_lost_its_peaks, scans, elements)):
                return zip(scans, elements, strict=True)
    raise InputError("is damaged or is not valid mzML; convert it again with ProteoWizard's msconvert", path)


def _lost_its_peaks(scan: Any, xml: str) -> bool:
    """pyopenms gives an empty spectrum, and no error, where it cannot tell which array is which."""
    return not scan.size() and bool(_DECLARES_PEAKS.search(xml)) and not _LIGHT_SPECTRUM.search(xml)


def _attempts(part: Part) -> Iterator[str]:
    """The document as it is, then mended of what pyopenms refuses and other readers let pass."""
    yield (document := part.document())
    for accession, name in _ARRAY_NAMES.items():
        term = f'<cvParam cvRef="MS" accession="{accession}" name="{name}"'
        document = re.sub(rf"<cvParam[^>]*{accession}[^>]*?(/?>)", rf"{term}\1", document)
    yield _NAMELESS_PARAM.sub('<cvParam name=""', document)


def _ion_trap_configurations(header: str) -> set[str]:
    return {
        name
        for name, components in _CONFIGURATION.findall(header)
        if _ION_TRAP.search(components) and not _FINE_ANALYSER.search(components)
    }


def _spectrum_of(scan: Any, surveys: RecentSurveys, in_ion_trap: bool) -> Spectrum:
    precursor = (scan.getPrecursors() or [_openms().Precursor()])[0]
    target = float(_meta(precursor, "isolation window target m/z") or precursor.getMZ())
    below, above = precursor.getIsolationWindowLowerOffset(), precursor.getIsolationWindowUpperOffset()
    has_window = target > 0 and below + above > 0
    charges = [z for z in [precursor.getCharge(), *precursor.getPossibleChargeStates()] if z]
    if scan.getInstrumentSettings().getPolarity() == _openms().IonSource.Polarity.NEGATIVE:
        charges = [-abs(z) for z in charges or [1]]
    thermo_analyser = re.match(r"(IT|FT|AS)MS", _meta(scan, "filter string"))
    return Spectrum(
        spectrum_id=scan.getNativeID(),
        scan=scan_in(scan.getNativeID()),
        rt=scan.getRT() if scan.getRT() >= 0 else math.nan,
        precursor_mz=precursor.getMZ() or target,
        charges=charges,
        peaks=_centroids(scan),
        isolation_low=target - below if has_window else math.nan,
        isolation_high=target + above if has_window else math.nan,
        low_resolution=thermo_analyser[1] == "IT" if thermo_analyser else in_ion_trap,
        activation=_activation_of(precursor),
        survey=surveys.find(_meta(precursor, "spectrum_ref"), scan.getRT()),
    )


def _meta(owner: Any, key: str) -> str:
    return str(owner.getMetaValue(key)) if owner.metaValueExists(key) else ""


def _activation_of(precursor: Any) -> Activation:
    known = _openms().Precursor.ActivationMethod
    methods, electrons = set(precursor.getActivationMethods()), {known.ETD, known.ECD}
    if not methods & {*electrons, known.EThcD, known.ETciD}:
        return Activation.COLLISIONAL
    return Activation.ETD if methods <= electrons else Activation.ETHCD


def _is_profile(scan: Any) -> bool:
    return bool(scan.getType(True) == _openms().SpectrumSettings.SpectrumType.PROFILE)


def _centroids(scan: Any) -> RawPeaks:
    if _is_profile(scan):
        profile, scan = scan, _openms().MSSpectrum()
        _openms().PeakPickerHiRes().pick(profile, scan)
    return RawPeaks(*scan.get_peaks())
