"""From single spectra of masses to those of a run."""

from collections.abc import Iterable, Iterator

import numpy as np

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.batching import Spectrum, batches_of, searchable
from ionsearch.formats.spectra.runs import Run
from ionsearch.spectra.batch import Precursors, SpectrumBatch
from ionsearch.spectra.deconvoluted import USUAL_HALF_WINDOW, DeconvolutedSpectra


def packed(spectra: Iterable[Spectrum], run: Run, journal: Journal) -> DeconvolutedSpectra | None:
    """Of spectra whose peaks are m/z at charge 1, and whose `ions` are their precursors."""
    ions = {}

    def noted() -> Iterator[Spectrum]:
        for spectrum in searchable(map(_singly_charged, spectra), run.name, run.path, journal):
            ions[spectrum.spectrum_id] = spectrum.ions
            yield spectrum

    if not (batches := list(batches_of(noted(), run.name, run.path, journal))):
        return None
    whole = SpectrumBatch.join(batches)
    own = [ions[name] for name in whole.spectrum_id]
    half_window = (whole.isolation_high - whole.isolation_low) / 2
    has_window = half_window > 0
    return DeconvolutedSpectra(
        whole.spectrum_id,
        whole.scan,
        whole.rt,
        np.where(has_window, whole.isolation_low + half_window, whole.precursor_mz),
        np.where(has_window, half_window, USUAL_HALF_WINDOW),
        whole.activation,
        whole.peaks,
        Precursors(
            np.repeat(np.arange(whole.size), [len(some) for some in own]),
            np.array([ion.charge for some in own for ion in some], np.int64),
            np.array([ion.mass for some in own for ion in some], np.float64),
        ),
    )


def _singly_charged(spectrum: Spectrum) -> Spectrum:
    """The limits on the charges of peptides do not hold here, so only the sign is kept."""
    is_negative = bool(spectrum.charges) and max(spectrum.charges) < 0
    return spectrum._replace(charges=[-1 if is_negative else 1], survey=None)
