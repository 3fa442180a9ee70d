"""What the candidates of a spectrum need of each other, and of their spectrum."""

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import PROTON
from ionsearch.core.arrays import Doubles, Int64s, Records
from ionsearch.matching.schema import ACTIVATION_NAMES
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.calibration import Calibration

FLOOR_SCORE = -10.0  # stands in for rivals that were not found; a guess


def best_of_each_spectrum(matches: Records, score: Doubles) -> Int64s:
    """Their places. Ties go by hash, which favours no side."""
    order = np.lexsort((matches["peptide_hash"], -score, matches["spectrum"]))
    return order[np.diff(matches["spectrum"][order], prepend=-1) > 0]


def best_of_others(matches: Records, score: Doubles) -> Doubles:
    """For each match, the best score of the others of its spectrum."""
    spectrum, winners = matches["spectrum"], best_of_each_spectrum(matches, score)
    best, second = np.full((2, spectrum.max(initial=0) + 1), FLOOR_SCORE)
    np.maximum.at(best, spectrum, score)
    np.maximum.at(second, np.delete(spectrum, winners), np.delete(score, winners))
    best_other = best[spectrum]
    best_other[winners] = second[spectrum[winners]]
    return best_other


def with_spectra(candidates: pl.DataFrame, batch: SpectrumBatch, calibration: Calibration) -> pl.DataFrame:
    """Add the columns that describe each one's spectrum. `precursor_mz` is as measured."""
    spectrum = candidates["spectrum"].to_numpy()
    mz = (candidates["observed_mass"] / candidates["charge"] + PROTON).to_numpy()
    drift = calibration.precursor.ppm(mz, batch.rt[spectrum])
    return candidates.with_columns(
        spectrum_id=pl.Series(batch.spectrum_id, dtype=pl.String)[spectrum],
        activation=pl.Series(ACTIVATION_NAMES)[batch.activation[spectrum]],
        scan=batch.scan[spectrum],
        rt=batch.rt[spectrum],
        precursor_mz=mz / (1 - 1e-6 * drift),
        precursor_drift_ppm=drift.astype(np.float32),
    )
