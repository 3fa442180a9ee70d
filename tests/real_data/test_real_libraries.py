"""Real spectral libraries, and the shipped models' figures on them."""

import numpy as np
import pytest

from ionsearch.core.journal import Journal
from ionsearch.evaluation.tag_recall import tag_recall
from ionsearch.formats.libraries.library import read_library
from ionsearch.formats.store.models import read_models
from ionsearch.predict.intensity.training import intensity_pearson
from ionsearch.predict.library_traits import COARSE, FINE, fragment_tolerance, has_only_matched_ions


@pytest.mark.parametrize(
    ("name", "size", "tolerance", "is_reduced"),
    [
        ("formats/chinese_hamster_hcd_selected_head.msp", 7, FINE, False),
        ("formats/chinese_hamster_hcd_selected_head.mzspeclib.txt", 7, FINE, False),
        ("formats/HumanPlasma_2012-08_all.selected_head.sptxt", 3, COARSE, False),
        ("library/hela.blib", 1036, FINE, False),
        ("intensity/milk_velos.mgf.gz", 2718, FINE, True),
    ],
)
def test_real_libraries(shared, name, size, tolerance, is_reduced):
    library = read_library(shared / "data" / name, Journal())
    assert (len(library), fragment_tolerance(library)) == (size, tolerance)
    assert has_only_matched_ions(library, tolerance) == is_reduced


def test_the_shipped_intensity_model_reaches_its_target(shared):
    library = read_library(shared / "data" / "library" / "test.mgf.gz", Journal())
    assert np.median(intensity_pearson(library, read_models().intensity)) >= 0.92


def test_shipped_models_reach_their_recall_on_real_spectra(shared):
    recall = tag_recall(read_library(shared / "data/library/test.mgf.gz", Journal()), read_models().tags)
    assert recall["tag_recall_top50"] >= 0.98
    assert recall["tag_recall_top10"] >= 0.93
