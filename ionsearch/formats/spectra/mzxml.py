"""mzXML. pyopenms reads it only whole and from a plain file, so it is streamed here."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.batching import RawPeaks, Spectrum
from ionsearch.formats.spectra.binary import as_numbers, unpacked
from ionsearch.formats.spectra.scans import activation_named, as_negative, is_ion_trap, precursor_guesses
from ionsearch.formats.xml import Attributes, stream_elements

_DURATION = re.compile(r"P(?:0D)?T?(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.eE+-]+)S)?")
_ION_TRAP = re.compile(r"(?i)ion ?trap|ITMS")


def looks_like(start: str) -> bool:
    return start.lstrip().startswith("<") and re.search(r"<(mzXML|msRun)[\s>]", start) is not None


def is_whole(tail: str) -> bool:
    return "</mzXML>" in tail or tail.rstrip().endswith("</msRun>")


def read_scans(path: Path, _name: str, _journal: Journal) -> Iterator[Spectrum]:
    reader = _Reader()
    openers = {
        "msInstrument": reader.open_instrument,
        "msMassAnalyzer": reader.open_analyser,
        "dataProcessing": reader.open_processing,
        "scan": reader.open_scan,
        "precursorMz": reader.open_text,
        "peaks": reader.open_text,
    }
    closers = {"precursorMz": reader.close_precursor, "peaks": reader.close_peaks, "scan": reader.close_scan}
    for _ in stream_elements(path, openers, reader.text.append, closers):
        yield from reader.finished
        reader.finished.clear()


class _Reader:
    """A scan is whole once its peaks are read; the scans that are nested in it come after them."""

    def __init__(self) -> None:
        self.finished: list[Spectrum] = []
        self.text: list[str] = []
        self._is_ion_trap: dict[str, bool] = {}  # by instrument
        self._instrument = self._centroided = ""
        self._scan: Attributes = {}
        self._element: Attributes = {}
        self._precursors: list[tuple[float, Attributes]] = []

    def open_instrument(self, attributes: Attributes) -> None:
        self._instrument = attributes.get("msInstrumentID") or attributes.get("id", "")

    def open_analyser(self, attributes: Attributes) -> None:
        self._is_ion_trap[self._instrument] = bool(_ION_TRAP.search(attributes.get("value", "")))

    def open_processing(self, attributes: Attributes) -> None:
        self._centroided = attributes.get("centroided", self._centroided)

    def open_scan(self, attributes: Attributes) -> None:
        self.close_scan()
        self._scan, self._precursors = attributes, []

    def close_scan(self) -> None:
        if self._scan:  # it had no peaks, and is counted as such
            self.open_text({})
            self.close_peaks()

    def open_text(self, attributes: Attributes) -> None:
        self._element = attributes
        self.text.clear()

    def close_precursor(self) -> None:
        self._precursors.append((float("".join(self.text).strip() or "nan"), self._element))

    def close_peaks(self) -> None:
        scan, (mz, precursor) = self._scan, self._precursors[0] if self._precursors else (math.nan, {})
        stated = f"{precursor.get('precursorCharge', '')},{precursor.get('possibleCharges', '')}".split(",")
        charges = [z for text in stated if (z := int(float(text.strip(" +") or 0)))]
        half_width = float(precursor.get("windowWideness") or "nan") / 2
        by_instrument = self._is_ion_trap.get(scan.get("msInstrumentID", self._instrument), False)
        parents = (each.get("precursorScanNum") for _, each in self._precursors)
        spectrum = Spectrum(
            spectrum_id=f"scan={scan['num']}",
            scan=min(int(scan["num"]), 2**53),
            rt=_seconds(scan.get("retentionTime", "")),
            precursor_mz=mz,
            charges=as_negative(charges) if scan.get("polarity") == "-" else charges,
            peaks=_peaks("".join(self.text), self._element),
            isolation_low=mz - half_width,
            isolation_high=mz + half_width,
            low_resolution=is_ion_trap(scan.get("filterLine", ""), by_instrument),
            activation=activation_named(precursor.get("activationMethod", "")),
            level=int(scan["msLevel"]),
            is_profile=scan.get("centroided", self._centroided) not in ("1", "true"),
            parents=tuple(f"scan={number}" for number in parents if number),
            filter_line=scan.get("filterLine", ""),
            faims_voltage=float(scan.get("compensationVoltage") or "nan"),
            # lowMz and highMz are only those of the outermost peaks.
            scan_ranges=((float(scan.get("startMz") or 0), float(scan.get("endMz") or 0)),),
            is_calibration=scan.get("scanType", "").lower() == "calibration",
            guesses=precursor_guesses(len(self._precursors), is_window_used=False),
        )
        self.finished.append(spectrum)
        self._scan = {}


def _seconds(duration: str) -> float:
    if not duration:
        return math.nan
    if not (found := _DURATION.fullmatch(duration.strip())):
        raise ValueError(f"the time {duration[:30]!r} should read like PT60.5S")
    return sum(float(value or 0) * unit for value, unit in zip(found.groups(), (3600, 60, 1), strict=True))


def _peaks(text: str, attributes: Attributes) -> RawPeaks:
    layout = attributes.get("contentType") or attributes.get("pairOrder", "m/z-int")
    precision, compression = attributes.get("precision", "32"), attributes.get("compressionType", "none")
    is_known = layout == "m/z-int" and precision in ("32", "64") and compression in ("none", "zlib")
    if not is_known or attributes.get("byteOrder", "network") != "network":
        raise ValueError("only pairs of m/z and intensity, of 32 or 64 bits in network order, are read")
    pairs = as_numbers(unpacked(text, compression == "zlib"), f">f{int(precision) // 8}")
    if len(pairs) % 2:
        raise ValueError("an m/z has no intensity")
    return RawPeaks(pairs[::2], pairs[1::2])
