"""How other programs name a run's format and find a spectrum in it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.spectra.batching import Spectrum, searchable
from ionsearch.formats.spectra.runs import Run, read_scans


class Term(NamedTuple):
    """Of the PSI-MS vocabulary."""

    number: int
    name: str


class RunTerms(NamedTuple):
    file_format: Term
    id_format: Term


SOFTWARE = Term(1001456, "analysis software")  # for a program without a term of its own
_SCANS = Term(1000776, "scan number only nativeID format")
RUN_TERMS = {
    "mzML": RunTerms(Term(1000584, "mzML format"), Term(1001530, "mzML unique identifier")),
    "mzXML": RunTerms(Term(1000566, "ISB mzXML format"), _SCANS),
    "MS2": RunTerms(Term(1001466, "MS2 format"), _SCANS),
    "MGF": RunTerms(Term(1001062, "Mascot MGF format"), Term(1000774, "multiple peak list nativeID format")),
    "msalign": RunTerms(Term(1000560, "mass spectrometer file format"), _SCANS),  # it has no term of its own
    "raw": RunTerms(Term(1000563, "Thermo RAW format"), Term(1000768, "Thermo nativeID format")),
    "d": RunTerms(Term(1002817, "Bruker TDF format"), Term(1000824, "no nativeID format")),
}


def native_ids(run: Run, spectrum_ids: set[str]) -> Mapping[str, str]:
    """By `spectrum_id`. That of a spectrum in an MGF file is index=N, from 0, and not its title."""
    if run.format != "MGF" or not spectrum_ids:
        return {name: name for name in spectrum_ids}
    path, journal, index = run.path, QuietJournal(), -1

    def counted() -> Iterator[Spectrum]:
        nonlocal index
        for spectrum in read_scans(run, journal):
            index += 1
            yield spectrum

    # Spectra that the search skipped count too, and repeated titles get the ids that it gave them.
    found = {
        spectrum.spectrum_id: f"index={index}"
        for spectrum in searchable(counted(), run.name, path, journal)
        if spectrum.spectrum_id in spectrum_ids
    }
    if len(found) < len(spectrum_ids):
        raise InputError("has changed since it was searched; search it again", path)
    return found
