"""How well PSMs agree with predicted fragment intensities, measured alike for every engine."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.chemistry.proforma import ModifiedPeptide, SpellingError, as_peptidoforms, parse_peptide
from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.arrays import Doubles
from ionsearch.predict.intensity.model import IntensityModel, observed_intensity, pearson, predict_intensity
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.ions import extract_ions
from ionsearch.spectra.precursors import stated_precursors

SMALLEST_SHIFT = 0.5  # daltons; less is taken for an error of measurement. A guess


def correlations(
    psms: pl.DataFrame,
    batches: Iterable[SpectrumBatch],
    tolerance: Tolerance,
    model: IntensityModel,
    unimod: Unimod,
) -> pl.Series:
    """Of each PSM, by its spectrum, peptidoform, charge and precursor_mz; null if it cannot be told.

    `spectrum` counts from 0 through `batches`.
    """
    found, numbered, first = np.full(psms.height, np.nan), psms.with_row_index("row"), 0
    for batch in batches:
        here = numbered.filter(pl.col("spectrum").is_between(first, first + batch.size, closed="left"))
        forms = [_parsed(text, unimod) for text in here["peptidoform"]]
        if readable := [form for form in forms if form]:
            here = here.filter([bool(form) for form in forms]).with_columns(pl.col("spectrum") - first)
            found[here["row"].to_numpy()] = _correlate(here, readable, batch, tolerance, model)
        first += batch.size
    return pl.Series(found).fill_nan(None)


def _parsed(text: str | None, unimod: Unimod) -> ModifiedPeptide | None:
    try:
        return parse_peptide(text or "", unimod)
    except SpellingError:
        return None


def _correlate(
    psms: pl.DataFrame,
    peptides: list[ModifiedPeptide],
    batch: SpectrumBatch,
    tolerance: Tolerance,
    model: IntensityModel,
) -> Doubles:
    """Most open searches leave their shift unplaced. It goes where it explains most, or nowhere."""
    precursors, spectrum = stated_precursors(batch), psms["spectrum"].to_numpy(writable=True)
    lowest = precursors.charge[np.searchsorted(precursors.spectrum, spectrum)]
    told = psms["charge"].fill_null(0).to_numpy()
    charge = np.where(told > 0, told, lowest)
    left_over = (psms["precursor_mz"].to_numpy() - PROTON) * charge - [one.mass for one in peptides]

    forms = as_peptidoforms(peptides)
    tries = 1 + np.diff(forms.offsets) * (np.abs(left_over) > SMALLEST_SHIFT)
    psm = np.repeat(np.arange(len(peptides)), tries)
    starts = np.cumsum(tries) - tries
    site = np.arange(len(psm)) - starts[psm] - 1
    tried, is_placed = forms.take(psm), site >= 0
    tried.shift[(tried.offsets[:-1] + site)[is_placed]] += left_over[psm[is_placed]]

    ions = extract_ions(batch.peaks, precursors, tolerance)
    seen = observed_intensity(tried, spectrum[psm], ions, tolerance)
    explained = np.add.reduceat(seen.sum(axis=1), tried.offsets[:-1])
    best = tried.take(np.lexsort((-explained, psm))[starts])
    observed = observed_intensity(best, spectrum, ions, tolerance)
    return pearson(predict_intensity(best, charge, model), observed, best.offsets)
