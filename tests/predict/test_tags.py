import gzip
import shutil

import numpy as np
import pytest
import xgboost

from ionsearch.chemistry.masses import PROTON, WATER, Tolerance
from ionsearch.core.errors import InputError
from ionsearch.evaluation.tag_recall import tag_precision, tag_recall
from ionsearch.formats.packaged import packaged
from ionsearch.formats.store.models import read_models, write_models
from ionsearch.predict.library import Annotated, ions_of, modify
from ionsearch.predict.library_traits import FINE
from ionsearch.predict.tags.evidence import Cleavage
from ionsearch.predict.tags.features import LOG_SHARE, feature_names
from ionsearch.predict.tags.ranking import SHORTLIST, TAG_LETTERS, rank_tags, tag_id, tag_space
from ionsearch.predict.tags.space import PLAIN_LETTER_MASSES
from ionsearch.predict.tags.training import TagTraining, describe_lesson, lessons_of, train_tags

SPACE = tag_space(PLAIN_LETTER_MASSES)


@pytest.fixture(scope="module")
def models():
    return read_models().tags


def simulated(peptide, masses=PLAIN_LETTER_MASSES, n_term=0.0, c_term=0.0, seed=0):
    random = np.random.default_rng(seed)
    b = n_term + np.cumsum([masses[TAG_LETTERS.index(letter)] for letter in peptide])
    mass = b[-1] + WATER + c_term
    mz = np.concatenate([b[1:5] + PROTON, mass - b[:-1] + PROTON, random.uniform(100, mass, 40)])
    intensity = random.uniform(1, 10, len(mz)).astype(np.float32)
    intensity[:-40] *= 10
    order = np.argsort(mz)
    return Annotated(peptide, np.zeros(len(peptide)), 2, mass, mz[order], intensity[order])


def simulated_library(size, seed):
    random = np.random.default_rng(seed)
    peptides = ["".join(random.choice(list("ADEFGHLNPQSTVY"), 10)) + "KR"[at % 2] for at in range(size)]
    return [simulated(peptide, seed=seed + at) for at, peptide in enumerate(peptides)]


def rank(spectra, models, space=SPACE, count=10, tolerance=FINE):
    return rank_tags(*ions_of(spectra, tolerance), space, models, tolerance, count)


def test_a_tag_is_a_base_20_number():
    assert tag_id("CAm") == 1 * 400 + 0 * 20 + 19


@pytest.mark.parametrize("tolerance", [FINE, Tolerance(ppm=1.0), Tolerance(da=0.3)])
def test_both_ends_of_a_clean_spectrum_are_found(models, tolerance):
    ranked = rank([simulated("VDFTESLAYPR")], models, tolerance=tolerance)
    assert tag_id("VDF") in ranked.prefix[0]
    assert tag_id("RPYA") in ranked.suffix[0]


def test_labels_and_other_enzymes_change_the_space(models):
    masses = PLAIN_LETTER_MASSES.copy()
    masses[TAG_LETTERS.index("K")] += 229.16293
    spectrum = simulated("VKmTESLAKDF", masses, 229.16293, -0.98402)
    ranked = rank([spectrum], models, tag_space(masses, 229.16293, -0.98402, TAG_LETTERS))
    assert tag_id("VKm") in ranked.prefix[0]
    assert tag_id("FDKA") in ranked.suffix[0]


def test_a_modification_hides_only_its_own_end(models):
    random = np.random.default_rng(0)
    library = [modify(spectrum, random) for spectrum in simulated_library(60, 0)]
    recall = tag_recall(library, models)
    assert min(recall["prefix_recall_top10"], recall["suffix_recall_top10"]) > 0.9


def test_tags_are_distinct_best_first_and_blind_to_the_rest_of_the_batch(models):
    library = simulated_library(5, 0)
    together, alone = rank(library, models, count=200), rank(library[-1:], models, count=200)
    for tags, scores in (together[:2], together[2:]):
        assert all(len(set(row)) == 200 for row in tags)
        assert tags.min() >= 0
        assert (np.diff(scores) <= 0).all()
    for of_all, of_one in zip(together, alone, strict=True):
        np.testing.assert_array_equal(of_all[-1:], of_one)


def test_a_spectrum_without_ions_has_no_tags(models):
    only_precursor = simulated("VDFTESLAYPR")
    only_precursor = only_precursor._replace(
        mz=np.array([only_precursor.precursor_mass / 2 + PROTON]), intensity=np.ones(1, np.float32)
    )
    ranked = rank([only_precursor], models)
    assert (ranked.prefix == -1).all()
    assert (ranked.suffix == -1).all()


@pytest.mark.parametrize(("side", "length"), [(0, 3), (1, 4)])
def test_the_shortlist_is_the_best_of_a_plain_scoring_of_random_tags(models, side, length):
    lesson, prefilter = next(lessons_of(simulated_library(3, 0), FINE)), models[side].prefilter
    tags, features = describe_lesson(lesson, side, prefilter, 20_000, np.random.default_rng(0))
    column = dict(zip(feature_names(length), features.swapaxes(0, 1), strict=True))
    plain = np.zeros(tags.shape)
    for depth in range(length):
        letter = tags // 20 ** (length - 1 - depth) % 20
        plain += (
            prefilter.letter[depth, letter] + prefilter.immonium[letter] * column[f"immonium_{depth + 1}"]
        )
        for name, weight in zip(Cleavage._fields, prefilter.cleavage[depth], strict=True):
            plain += weight * column[f"{name}_{depth + 1}"]
    np.testing.assert_allclose(column["linear_score"], plain, atol=1e-3)
    for row, scores in zip(tags, plain, strict=True):
        left_out = ~np.isin(row, row[:SHORTLIST])
        assert scores[left_out].max() < scores[:SHORTLIST].min() + 0.1


@pytest.mark.parametrize(("side", "end"), [(0, "prefix"), (1, "suffix")])
def test_shipped_scores_are_those_of_xgboost(models, side, end):
    library = simulated_library(4, 0)
    lesson = next(lessons_of(library, FINE))
    tags, features = describe_lesson(lesson, side, models[side].prefilter, 0, np.random.default_rng(0))
    saved = gzip.decompress((packaged("models") / f"{end}_tags.json.gz").read_bytes())
    booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(saved))
    ranked = rank(library, models, lesson.space, SHORTLIST)._asdict()
    for at in range(len(library)):
        rows = features[at, :, :SHORTLIST].T
        margin = booster.predict(xgboost.DMatrix(rows, base_margin=rows[:, LOG_SHARE]), output_margin=True)
        expected = dict(zip(tags[at, :SHORTLIST], margin, strict=True))
        np.testing.assert_allclose(
            ranked[f"{end}_score"][at], [expected[tag] for tag in ranked[end][at]], atol=1e-4
        )


def test_trained_models_find_the_tags_of_new_peptides(tmp_path):
    write_models(
        tmp_path, tags=train_tags([(simulated_library(150, 0), FINE)], TagTraining(trees=5, threads=1))
    )
    models, unseen = read_models(tmp_path).tags, simulated_library(40, 1000)
    assert tag_recall(unseen, models)["suffix_recall_top1"] > 0.8
    assert tag_precision(unseen, models)["prefix_average_precision"] > 0.9


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("models.json", lambda data: data.replace(b'"version": 1', b'"version": 99'), "version 99"),
        ("models.json", lambda data: data.replace(b"log_share", b"other"), "other features"),
        ("models.json", lambda data: b"[]", "not a usable model"),
        ("suffix_tags.json.gz", lambda data: data[:1000], "not a usable model"),
    ],
)
def test_a_spoilt_model_is_named(tmp_path, name, spoil, cause):
    folder = shutil.copytree(packaged("models"), tmp_path / "models")
    (folder / name).write_bytes(spoil((folder / name).read_bytes()))
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read_models(folder)


def test_a_folder_without_models_is_named(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_models(tmp_path)
