"""MGF with a line such as SEQ=PEPM[+15.99492]K in each spectrum."""

from pathlib import Path

from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.entries import Entries, Entry
from ionsearch.formats.spectra import mgf

looks_like = mgf.looks_like


def read_entries(path: Path, journal: Journal) -> Entries:
    for entry in mgf.read_entries(path, path.name, journal):
        spectrum = mgf.spectrum_of(entry, path)
        peptide = next(filter(None, map(entry.fields.get, ("SEQ", "SEQUENCE", "PEPTIDE"))), "")
        charge = min(spectrum.charges) if len(spectrum.charges) == 1 else 0
        yield Entry(peptide, charge, spectrum.precursor_mz, spectrum.peaks, rt=spectrum.rt)
