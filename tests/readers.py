"""Whole files, read in one call."""

from ionsearch.core.journal import Journal
from ionsearch.formats.engines import read_engine_result
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.formats.unimod import read_unimod
from ionsearch.spectra.batch import SpectrumBatch

UNIMOD = read_unimod(None)


def read_engine(path, decoy_prefix=""):
    return read_engine_result(path, UNIMOD, Journal(), decoy_prefix)


def read_batch(path, journal=None):
    return SpectrumBatch.join(list(read_spectra(find_runs([path])[0], journal or Journal())))
