"""PSMs with their spectra annotated and their intensities predicted, for the report and for `plot`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.chemistry.proforma import Change, ModifiedPeptide, as_peptidoforms, parse_own
from ionsearch.core.arrays import take_ranges
from ionsearch.formats.store.models import read_models
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.schema import ACTIVATION_NAMES
from ionsearch.matching.scoring.fragments import AnnotatedSpectra, Matched, assign_peaks, list_fragments
from ionsearch.predict.intensity.model import predict_intensity
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.calibration import Calibration
from ionsearch.spectra.ions import LIGHTEST_MEASURED

FAINTEST_PREDICTION = 0.01  # of the tallest; a guess at what the eye can see


def annotated(
    psms: pl.DataFrame, peaks: PeakLists, settings: SearchSettings, runs: Sequence[Mapping[str, Any]]
) -> AnnotatedSpectra:
    """`peaks` has a list for each row of `psms`, and `runs` are those of the summary."""
    (matched, unlabelled), predicted = _matched(psms, settings), None
    if settings.predict_intensity:
        predicted = predict_intensity(unlabelled, matched.charge, read_models(settings.models).intensity)
    fragments = list_fragments(matched, predicted)

    facts, calibrated = {run["run"]: run for run in runs}, peaks.mz.copy()
    ppm, da = np.empty((2, psms.height))
    for (run,), rows in psms.select("run", "rt").with_row_index().partition_by("run", as_dict=True).items():
        own = rows["index"].to_numpy().astype(np.int64)
        ppm[own], da[own] = Tolerance.parse(facts[run]["fragment_tol"])
        places, offsets = take_ranges(peaks.offsets, own)
        time = np.repeat(rows["rt"].to_numpy(), np.diff(offsets))
        drift = Calibration.from_json(facts[run]["calibration"]).fragment
        calibrated[places] = drift.corrected(peaks.mz[places], time)
    width = da[fragments["match"]] + 1e-6 * ppm[fragments["match"]] * fragments["mz"].clip(LIGHTEST_MEASURED)
    fragments = assign_peaks(fragments, peaks._replace(mz=calibrated), width, FAINTEST_PREDICTION)
    return AnnotatedSpectra(peaks, fragments, calibrated)


def _matched(psms: pl.DataFrame, settings: SearchSettings) -> tuple[Matched, Peptidoforms]:
    """With the peptidoforms as the intensity model takes them: without isotope labels."""
    unimod, distinct = read_unimod(settings.unimod), psms["peptidoform"].unique(maintain_order=True)
    parsed = [parse_own(text, unimod) for text in distinct]
    forms = as_peptidoforms(parsed)
    loss = np.zeros(len(forms.residue))
    for start, form in zip(forms.offsets.tolist(), parsed, strict=False):
        for place, change in form.placed():
            loss[start + place] += _loss_of(change, form, place)
    form_of = psms["peptidoform"].replace_strict(distinct, range(len(distinct))).to_numpy()
    loss, forms = loss[take_ranges(forms.offsets, form_of)[0]], forms.take(form_of)

    is_unexpected = np.zeros(len(loss), bool)
    second_site = psms["second_modification"].str.extract(r"@(\d+)$").cast(pl.Int64)
    for site in psms["modification_site"], second_site:
        is_unexpected[(site.clip(1) - 1 + pl.Series(forms.offsets[:-1])).drop_nulls().to_numpy()] = True
    activation = psms["activation"].replace_strict(ACTIVATION_NAMES, range(len(ACTIVATION_NAMES)))
    matched = Matched(
        forms, psms["charge"].cast(pl.Int64).to_numpy(), activation.to_numpy(), is_unexpected, loss
    )
    return matched, as_peptidoforms([form.unlabelled() for form in parsed]).take(form_of)


def _loss_of(change: Change, form: ModifiedPeptide, place: int) -> float:
    sites = change.modification.sites if change.modification else ()
    return next(
        (site.losses[0] for site in sites if site.residue == form.peptide[place] and site.losses), 0.0
    )
