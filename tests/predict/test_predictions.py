"""Predicted intensity and retention in the search, and their adaptation to a run."""

import numpy as np
import polars as pl
import pytest
from ideal import mgf_entry, search_text

from ionsearch.chemistry.labels import LABELS
from ionsearch.chemistry.peptidoforms import ATOMS, Peptidoforms
from ionsearch.core.arrays import offsets_of
from ionsearch.evaluation.simulation import Plant, simulate
from ionsearch.formats.store.models import read_models
from ionsearch.matching.scoring.agreement import compare
from ionsearch.predict.intensity.adaptation import Labelled, adapt
from ionsearch.predict.intensity.model import B_SINGLE, Y_SINGLE, predict_intensity
from ionsearch.predict.retention.fit import Eluted, fit_retention, retention_evidence
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.reporters import shown_label, without_reporters


def labelled(distort, count=600):
    rng, model = np.random.default_rng(0), read_models().intensity
    offsets = offsets_of(rng.integers(8, 18, count))
    size, charge = offsets[-1], np.full(count, 2)
    residues = rng.integers(0, 20, size).astype(np.uint8)
    forms = Peptidoforms(residues, np.zeros(size), np.zeros((size, len(ATOMS)), np.float32), offsets)
    observed = distort(predict_intensity(forms, charge, model)) * rng.lognormal(0, 0.3, (size, 4))
    return model, Labelled(forms, charge, observed.astype(np.float32), np.arange(count) % 3)


def test_adaptation_learns_an_instrument_with_stronger_b_ions():
    models, adaptation = adapt(*labelled(lambda predicted: predicted * [4, 1, 4, 1]))
    assert adaptation.is_kept and len(models.models) == 3
    assert adaptation.after > adaptation.before + 0.05


def test_adaptation_is_dropped_when_the_model_is_already_right():
    model, examples = labelled(lambda predicted: predicted)
    models, adaptation = adapt(model, examples)
    assert not adaptation.is_kept and models.models[0] is model


def test_no_peptide_is_predicted_by_a_model_that_saw_it():
    model, examples = labelled(lambda predicted: predicted * [4, 1, 4, 1])
    in_first_fold = np.repeat(examples.fold == 0, np.diff(examples.forms.offsets))
    changed = examples._replace(
        observed=examples.observed * np.where(in_first_fold[:, None], np.float32([2, 1, 1, 1]), 1)
    )
    one, other = (adapt(model, given)[0].predict(*given[:2], given.fold) for given in (examples, changed))
    assert np.array_equal(one[in_first_fold], other[in_first_fold])
    assert not np.array_equal(one[~in_first_fold], other[~in_first_fold])


def test_adaptation_finds_nothing_in_spectra_that_hold_nothing(tmp_path):
    sample = simulate([Plant("absent", 1500, None)], seed=3)
    result = search_text(tmp_path, sample.mgf, sample.fasta, keep_all=True)
    assert not result.summary["intensity_adaptation"]["is_kept"]
    assert result.summary["psms"] == result.summary["peptides"] == 0
    assert result.psms["is_decoy"].mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("switch", "feature"),
    [("predict_intensity", "intensity_correlation"), ("predict_retention", "retention_error")],
)
def test_each_prediction_can_be_switched_off(tmp_path, switch, feature):
    sample = simulate([Plant("plain", 500), Plant("absent", 200, None)])
    on, off = (search_text(tmp_path, sample.mgf, sample.fasta, **{switch: value}) for value in (True, False))
    assert on.summary["score"]["weights"][feature] != 0
    assert off.summary["score"]["weights"][feature] == 0


def test_agreement_is_perfect_for_a_scaled_copy_and_counts_what_is_missing():
    predicted = np.zeros((3, 4), np.float32)
    predicted[:2, Y_SINGLE], predicted[1, B_SINGLE] = (2, 1), 1
    same = compare(predicted, 5 * predicted, np.array([0, 3]))
    assert np.concatenate(same) == pytest.approx(1)
    no_b = compare(predicted, predicted * np.float32([0, 1, 0, 1]), np.array([0, 3]))
    assert np.concatenate(no_b[1:]) == pytest.approx([1, 0, 5 / 6])


def eluted(count=900, effect=0.0, span=3600):
    """Two thirds are right, on a bent gradient; `effect` is what the model misses of the first residue."""
    rng = np.random.default_rng(1)
    is_decoy, composition = np.arange(count) % 3 == 0, rng.poisson(1, (count, 5)).astype(np.float32)
    true = rng.random(count)
    predicted = (
        np.where(is_decoy, rng.random(count), true) + rng.normal(0, 0.02, count) - effect * composition[:, 0]
    )
    return Eluted(span * true**1.5, predicted, rng.integers(0, 3, count), ~is_decoy, is_decoy, composition)


def test_retention_parts_right_matches_from_wrong_on_a_bent_gradient():
    run = eluted()
    fit = fit_retention(run, may_correct=True)
    evidence = retention_evidence(fit.error, fit.contrast)
    assert not fit.is_corrected
    assert np.median(evidence[run.is_anchor]) > 1 > -1 > np.median(evidence[run.is_decoy])


def test_retention_is_corrected_where_the_column_differs():
    plain, corrected = (fit_retention(eluted(effect=0.08), may_correct) for may_correct in (False, True))
    assert corrected.is_corrected and corrected.contrast > 2 * plain.contrast


def test_times_that_say_nothing_give_no_evidence_and_few_matches_no_fit():
    fit = fit_retention(eluted(span=0), may_correct=True)
    assert np.abs(retention_evidence(fit.error, fit.contrast)).mean() < 0.1
    assert fit_retention(eluted(count=40), may_correct=True) is None


@pytest.mark.parametrize("name", LABELS)
def test_reporters_are_recognised_and_removed(name):
    mz = [*LABELS[name].reporters.values(), 129.1022, 175.119]
    peaks = PeakLists.from_arrays([mz], [np.ones(len(mz))])
    assert shown_label(peaks) == name
    cleaned = without_reporters(peaks, LABELS[name], 0.0)
    assert cleaned.mz.tolist() == [129.1022, 175.119]
    assert shown_label(cleaned) is None


def test_a_label_that_was_not_asked_for_gets_a_notice(tmp_path):
    spectrum = mgf_entry("[TMT6plex]-QTAYHDFLEGK[TMT6plex]").replace("END", "126.1277 50\n127.1248 50\nEND")
    for label, is_noticed in ("", True), ("itraq4", True), ("tmt", False):
        notices = search_text(tmp_path, spectrum, ">one\nGGKQTAYHDFLEGK\n", label=label).summary["notices"]
        assert pl.Series(notices).str.contains("--label tmt").any() == is_noticed
