"""PSMs with their spectra annotated and their intensities predicted, for the report and for `plot`."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from ionsearch.chemistry.glycans import Glycan
from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.peptidoforms import Peptidoforms
from ionsearch.chemistry.proforma import NO_SITE, Change, ModifiedPeptide, as_peptidoforms, parse_own
from ionsearch.chemistry.ranges import without_ranges
from ionsearch.core.arrays import Doubles, Records, take_ranges
from ionsearch.formats.store.models import read_models
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.schema import ACTIVATION_NAMES
from ionsearch.matching.scoring.fragments import (
    AnnotatedSpectra,
    Matched,
    assign_peaks,
    list_fragments,
    with_isotope_errors,
    with_repeats,
)
from ionsearch.matching.scoring.glycan_fragments import Glycopeptide, list_glycan_fragments
from ionsearch.predict.intensity.model import predict_intensity
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.calibration import Calibration
from ionsearch.spectra.deconvoluted import AVERAGE_STEP
from ionsearch.spectra.ions import LIGHTEST_MEASURED

FAINTEST_PREDICTION = 0.01  # of the tallest; a guess at what the eye can see
LIGHTEST_DECONVOLUTED = 1000.0  # daltons; as in the search, a lighter mass gets the tolerance of this one


def annotated(
    psms: pl.DataFrame, peaks: PeakLists, settings: SearchSettings, runs: Sequence[Mapping[str, Any]]
) -> AnnotatedSpectra:
    """`peaks` has a list for each row of `psms`, and `runs` are those of the summary."""
    fragments, names = _expected(psms, settings)
    facts, calibrated = {run["run"]: run for run in runs}, peaks.mz.copy()
    ppm, da = np.empty((2, psms.height))
    for (run,), rows in psms.select("run", "rt").with_row_index().partition_by("run", as_dict=True).items():
        own = rows["index"].to_numpy().astype(np.int64)
        ppm[own], da[own] = Tolerance.parse(facts[run]["fragment_tol"])
        places, offsets = take_ranges(peaks.offsets, own)
        time = np.repeat(rows["rt"].to_numpy(), np.diff(offsets))
        drift = Calibration.from_json(facts[run]["calibration"]).fragment
        calibrated[places] = drift.corrected(peaks.mz[places], time)

    def width(ions: Records) -> Doubles:
        lightest = LIGHTEST_DECONVOLUTED if settings.top_down else LIGHTEST_MEASURED
        return da[ions["match"]] + 1e-6 * ppm[ions["match"]] * ions["mz"].clip(lightest)

    corrected = peaks._replace(mz=calibrated)
    fragments = assign_peaks(fragments, corrected, width(fragments), FAINTEST_PREDICTION)
    if settings.top_down:
        fragments = with_repeats(fragments, corrected, width(fragments))
    return AnnotatedSpectra(peaks, fragments, calibrated, names)


def _expected(psms: pl.DataFrame, settings: SearchSettings) -> tuple[Records, Sequence[str]]:
    """The fragments, and the names of those of glycans."""
    (matched, unlabelled, glycopeptides), predicted = _matched(without_ranges(psms), settings), None
    if settings.top_down:
        deconvoluted = matched._replace(charge=np.ones_like(matched.charge), loss=np.zeros_like(matched.loss))
        return with_isotope_errors(list_fragments(deconvoluted, None), AVERAGE_STEP), ()
    if settings.predict_intensity:
        predicted = predict_intensity(unlabelled, matched.charge, read_models(settings.models).intensity)
    of_glycans, names = list_glycan_fragments(matched, glycopeptides)
    return np.concatenate([of_glycans, list_fragments(matched, predicted)]), names


def _matched(
    psms: pl.DataFrame, settings: SearchSettings
) -> tuple[Matched, Peptidoforms, list[Glycopeptide | None]]:
    """With the peptidoforms as the intensity model takes them: without isotope labels or glycans."""
    unimod, distinct = read_unimod(settings.unimod), psms["peptidoform"].unique(maintain_order=True)
    whole = [parse_own(text, unimod) for text in distinct]
    parsed = [form._replace(changes=tuple(c for c in form.changes if not _glycan_of(c))) for form in whole]
    glycopeptides = [_as_glycopeptide(form) for form in whole]
    forms = as_peptidoforms(parsed)
    loss, glycan = np.zeros((2, len(forms.residue)))
    may_hold = np.zeros(len(loss), bool)
    for start, form in zip(forms.offsets.tolist(), whole, strict=False):
        for place, change in form.placed():
            loss[start + place] += _loss_of(change, form, place)
            glycan[start + place] += change.mass if _glycan_of(change) else 0
        if any(change.site == NO_SITE and _glycan_of(change) for change in form.changes):
            may_hold[start : start + len(form.peptide)] = [letter in "ST" for letter in form.peptide]
    form_of = psms["peptidoform"].replace_strict(distinct, range(len(distinct))).to_numpy()
    residues, forms = take_ranges(forms.offsets, form_of)[0], forms.take(form_of)
    loss, glycan, may_hold = loss[residues], glycan[residues], (may_hold | (glycan > 0))[residues]

    is_unexpected = np.zeros(len(loss), bool)
    second_site = psms["second_modification"].str.extract(r"@(\d+)$").cast(pl.Int64)
    for site in psms["modification_site"], second_site:
        is_unexpected[(site.clip(1) - 1 + pl.Series(forms.offsets[:-1])).drop_nulls().to_numpy()] = True
    activation = psms["activation"].replace_strict(ACTIVATION_NAMES, range(len(ACTIVATION_NAMES)))
    matched = Matched(
        forms,
        psms["charge"].cast(pl.Int64).to_numpy(),
        activation.to_numpy(),
        is_unexpected,
        loss,
        glycan,
        may_hold,
    )
    unlabelled = as_peptidoforms([form.unlabelled() for form in parsed]).take(form_of)
    return matched, unlabelled, [glycopeptides[number] for number in form_of]


def _glycan_of(change: Change) -> Glycan | None:
    return Glycan.of_tag(change.modification.name) if change.modification else None


def _as_glycopeptide(form: ModifiedPeptide) -> Glycopeptide | None:
    glycans = {change.site: glycan for change in form.changes if (glycan := _glycan_of(change))}
    if not glycans:
        return None
    total = reduce(Glycan.plus, glycans.values())
    adducts = [
        entry
        for site, _, entry in form.changes
        if entry and site == NO_SITE and not Glycan.of_tag(entry.name)
    ]
    return Glycopeptide(
        bare_mass=form.mass - total.mass - sum(entry.mass for entry in adducts),
        glycan=total,
        is_n_linked=any(site > 0 and form.peptide[site - 1 : site] == "N" for site in glycans),
        metals=tuple(
            (e.name.replace("Cation:", "+"), e.mass) for e in adducts if e.name.startswith("Cation:")
        ),
    )


def _loss_of(change: Change, form: ModifiedPeptide, place: int) -> float:
    sites = change.modification.sites if change.modification else ()
    return next(
        (site.losses[0] for site in sites if site.residue == form.peptide[place] and site.losses), 0.0
    )
