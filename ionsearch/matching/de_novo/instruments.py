"""Which spectra differ from those that the de novo model learned from, told without any peptide."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES, Tolerance
from ionsearch.matching.de_novo.letters import FREQUENCIES
from ionsearch.matching.de_novo.sequencer import Sequencer
from ionsearch.spectra.batch import PeakLists, SpectrumBatch

ION_TRAP_TOLERANCE = Tolerance(da=0.5)
COARSE = 0.1  # daltons; a fragment tolerance so wide is one for low resolution
TALL_PEAKS, JUDGED_SPECTRA, FEWEST_GAPS = 20, 200, 200  # guesses
NEAR, EXACT = 0.3, 0.01  # daltons between a gap and a residue's mass
EXACT_SHARE = 0.15  # it is 0.03 to 0.05 in four public ion-trap runs, and 0.35 to 0.6 in ten of other kinds
_MASSES = RESIDUE_MASSES[[RESIDUES.index(residue) for residue in FREQUENCIES]]


def exact_share(peaks: PeakLists) -> float:
    """Of the gaps between tall peaks that are about a residue wide, those that are exactly so; 1 if few."""
    tall, errors = peaks.filter(peaks.tallest(TALL_PEAKS)), [np.empty(0)]
    for start, end in pairwise(tall.offsets):
        gaps = np.subtract.outer(tall.mz[start:end], tall.mz[start:end])
        gaps = gaps[(gaps > _MASSES.min() - NEAR) & (gaps < _MASSES.max() + NEAR)]
        errors.append(np.abs(gaps[:, None] - _MASSES).min(axis=1))
    error = np.concatenate(errors)
    near = error[error < NEAR]
    return float((near < EXACT).mean()) if len(near) >= FEWEST_GAPS else 1.0


def with_ion_traps_marked(batch: SpectrumBatch) -> SpectrumBatch:
    """A peak list does not name its analyser, so its peaks have to tell."""
    if batch.low_resolution.any() or exact_share(batch.thinned(JUDGED_SPECTRA).peaks) >= EXACT_SHARE:
        return batch
    return batch._replace(low_resolution=np.ones(batch.size, np.bool_))


def read_by_resolution(sequencer: Sequencer, batch: SpectrumBatch) -> pl.DataFrame:
    """As `Sequencer.read`, with a fragment tolerance in daltons for the spectra of an ion trap."""
    parts = []
    for is_trap in np.unique(batch.low_resolution):
        places = np.flatnonzero(batch.low_resolution == is_trap)
        own = replace(sequencer, fragment_tol=ION_TRAP_TOLERANCE) if is_trap else sequencer
        found = own.read(batch.take(places))
        parts.append(found.with_columns(spectrum=places[found["spectrum"].to_numpy()]))
    return pl.concat(parts)


def unfamiliar_spectra(run: str, has_ion_trap: bool, has_electrons: bool) -> Iterator[str]:
    """Notices."""
    if has_ion_trap:
        yield (
            f"{run} has spectra of low resolution, as from an ion trap. The de novo model learned from high "
            "resolution, so their readings are poorer and their probabilities are not calibrated."
        )
    if has_electrons:
        yield (
            f"{run} has ETD or EThcD spectra. The de novo model learned from collisional spectra, "
            "so their readings are poorer and their probabilities are not calibrated."
        )
