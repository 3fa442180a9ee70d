import json
import shutil

import numpy as np
import pytest

from ionsearch.chemistry.masses import PROTON, RESIDUE_MASSES, RESIDUES, WATER
from ionsearch.chemistry.peptidoforms import AVERAGE_ATOMS_PER_DALTON, Peptidoforms
from ionsearch.core.arrays import offsets_of
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.packaged import packaged
from ionsearch.formats.store.models import read_models, write_models
from ionsearch.predict.intensity import model as intensity
from ionsearch.predict.intensity.model import observed_intensity, pearson, predict_intensity
from ionsearch.predict.intensity.training import adapt_intensity, intensity_pearson, train_intensity
from ionsearch.predict.library import Annotated, ions_of
from ionsearch.predict.library_traits import FINE
from ionsearch.predict.network import evaluate
from ionsearch.predict.retention import model as retention
from ionsearch.predict.retention.model import predict_retention
from ionsearch.predict.retention.training import RetentionTable, train_retention


@pytest.fixture(scope="module")
def models():
    return read_models()


def random_forms(count, seed=0, lengths=(7, 20), letters=20, modified=0.0):
    random = np.random.default_rng(seed)
    offsets = offsets_of(random.integers(*lengths, count))
    shift = random.uniform(-150, 500, offsets[-1]) * (random.random(offsets[-1]) < modified)
    atoms = np.outer(shift, AVERAGE_ATOMS_PER_DALTON).astype(np.float32)
    return Peptidoforms(random.integers(letters, size=offsets[-1], dtype=np.uint8), shift, atoms, offsets)


def spectra_of(forms, heights):
    for start, end in zip(forms.offsets, forms.offsets[1:], strict=False):
        before = np.cumsum(RESIDUE_MASSES[forms.residue[start:end]] + forms.shift[start:end])
        ions = np.stack([before[:-1], before[-1] + WATER - before[:-1]], axis=1)
        mz, height = np.hstack([ions, ions / 2]).ravel() + PROTON, heights[start : end - 1].ravel()
        kept = [at for at in np.argsort(mz) if height[at]]
        peptide = "".join(RESIDUES[code] for code in forms.residue[start:end])
        yield Annotated(peptide, forms.shift[start:end], 3, before[-1] + WATER, mz[kept], height[kept] ** 2)


def test_the_network_agrees_with_plain_matrix_products(models):
    network, rows = models.intensity, intensity.describe(random_forms(5), np.full(5, 2))
    dense = np.zeros((len(rows.offsets) - 1, len(network.embedding)))
    owner = np.repeat(np.arange(len(dense)), np.diff(rows.offsets))
    np.add.at(dense, (owner, rows.feature[: len(owner)]), rows.value[: len(owner)])
    second = np.maximum(np.maximum(dense @ network.embedding, 0) @ network.hidden + network.hidden_bias, 0)
    assert evaluate(network, rows) == pytest.approx(second @ network.output.T + network.output_bias, abs=1e-3)


def test_odd_peptides_get_sane_predictions_whatever_their_batch(models):
    forms, charge = random_forms(1100, lengths=(4, 51), letters=22, modified=0.1), np.arange(1100) % 8 + 1
    for rows, module in (
        (intensity.describe(forms, charge), intensity),
        (retention.describe(forms), retention),
    ):
        used = rows.feature[: rows.offsets[-1]]
        assert 0 <= used.min() <= used.max() < module.FEATURES
    heights, times = (
        predict_intensity(forms, charge, models.intensity),
        predict_retention(forms, models.retention),
    )
    assert (abs(times) < 10).all()
    assert (np.add.reduceat(heights.sum(axis=1), forms.offsets[:-1]) > 0).mean() > 0.99
    assert not heights[forms.offsets[1:] - 1].any()
    assert not heights[np.repeat(charge == 1, np.diff(forms.offsets)), intensity.B_DOUBLE :].any()
    for form in 0, 129, 1099:
        alone, own = forms.take(np.array([form])), slice(*forms.offsets[form : form + 2])
        assert (predict_intensity(alone, charge[[form]], models.intensity) == heights[own]).all()
        assert predict_retention(alone, models.retention) == times[form]


def test_observed_ions_land_in_their_columns():
    forms, heights = random_forms(1, lengths=(12, 13)), np.zeros((12, 4), np.float32)
    forms.shift[5] = 123.4
    heights[[2, 4, 8, 1], range(4)] = 1, 2, 3, 4
    ions, precursors = ions_of(list(spectra_of(forms, heights)), FINE)
    observed = observed_intensity(forms, precursors.spectrum, ions, FINE)
    assert observed == pytest.approx(heights / np.linalg.norm(heights))


def test_pearson_is_that_of_numpy_and_zero_for_an_empty_spectrum():
    first, second = np.random.default_rng(0).random((2, 15, 4), np.float32)
    second[9:] = 0
    expected = np.corrcoef(first[:8].ravel(), second[:8].ravel())[0, 1]
    assert pearson(first, second, np.array([0, 9, 15])) == pytest.approx([expected, 0])


def test_training_learns_a_rule_of_cleavage():
    forms, steps = random_forms(330), []
    heights = np.outer(1 + 3 * (forms.residue < 5), [0.5, 1, 0, 0]).astype(np.float32)
    library = list(spectra_of(forms, heights))
    model = train_intensity(library[:300], progress=steps.append)
    assert np.median(intensity_pearson(library[300:], model)) > 0.95
    assert sum(steps) == 100


def test_adaptation_carries_over_to_other_peptides(models):
    def labelled(seed):
        forms, charge = random_forms(100, seed), np.full(100, 2)
        observed = predict_intensity(forms, charge, models.intensity) * np.float32([3, 1, 1, 1])
        return forms, charge, observed

    adapted, (forms, charge, observed) = adapt_intensity(models.intensity, *labelled(1)), labelled(2)
    before, after = (
        pearson(predict_intensity(forms, charge, model), observed, forms.offsets).mean()
        for model in (models.intensity, adapted)
    )
    assert after > before + 0.03
    assert (adapt_intensity(models.intensity, *labelled(1)).hidden == adapted.hidden).all()


def test_retention_is_learned_from_tables_on_different_scales():
    def table(seed, scale):
        forms = random_forms(600, seed)
        return RetentionTable(
            [""] * 600, forms, scale * np.add.reduceat(forms.residue - 5.0, forms.offsets[:-1])
        )

    model, unseen = train_retention([table(1, 1), table(2, 60)]), table(3, 1)
    assert np.corrcoef(predict_retention(unseen.forms, model), unseen.time)[0, 1] > 0.9


def test_a_folder_borrows_the_models_that_it_lacks(tmp_path, models):
    write_models(tmp_path, retention=models.retention._replace(output_bias=np.float32([7])))
    read = read_models(tmp_path, journal := Journal())
    assert read.retention.output_bias == 7
    assert (read.intensity.hidden == models.intensity.hidden).all()
    assert len(journal.notices) == 2


@pytest.mark.parametrize("fault", ["cut", "swapped", "gone", "features"])
def test_a_spoilt_network_is_refused(tmp_path, fault):
    folder = shutil.copytree(packaged("models"), tmp_path / "models")
    path = folder / "intensity.npz"
    if fault == "gone":
        path.unlink()
    elif fault == "features":
        (folder / "models.json").write_text(json.dumps({"version": 1, "intensity": {"features": 3}}))
    else:
        path.write_bytes(
            path.read_bytes()[:999] if fault == "cut" else (folder / "retention.npz").read_bytes()
        )
    with pytest.raises(InputError, match="intensity"):
        read_models(folder)
