import numpy as np
import pytest
from ideal import PROTON

from ionsearch.chemistry.masses import Tolerance
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.ions import extract_ions
from ionsearch.spectra.precursors import stated_precursors


def ions_of(peaks, charge=3, tolerance="20ppm"):
    batch = SpectrumBatch.from_arrays(
        [list(peaks)], [list(peaks.values())], precursor_mz=900.0, charge=charge
    )
    return extract_ions(batch.peaks, stated_precursors(batch), Tolerance.parse(tolerance))


def test_an_envelope_becomes_one_singly_charged_ion():
    ions = ions_of({600.0: 10, 600.5017: 6, 601.0034: 2})
    assert ions.mass == pytest.approx([1200 - PROTON])
    assert (ions.charge.tolist(), ions.intensity.tolist()) == ([2], [1.0])


def test_a_tall_neighbour_is_no_isotope():
    assert ions_of({300.0: 10, 301.0034: 50}, charge=1).mass == pytest.approx([300.0, 301.0034])


def test_a_lone_peak_is_read_at_both_charges_and_the_precursor_not_at_all():
    ions = ions_of({500.0: 10, 900.0: 99})
    assert ions.mass == pytest.approx([500, 1000 - PROTON])
    assert ions.weight[0] > ions.weight[1]


def test_weight_falls_with_rank_among_neighbours_and_with_a_wide_tolerance():
    peaks = {500.0: 30, 510.0: 20, 520.0: 10, 700.0: 1}
    weight = ions_of(peaks, charge=1).weight
    assert weight[0] > weight[1] > weight[2] < weight[3]
    assert np.all(ions_of(peaks, charge=1, tolerance="0.5Da").weight < weight)


def test_an_unstated_charge_is_tried_as_2_to_4():
    precursors = stated_precursors(SpectrumBatch.from_arrays([[100.0]], [[1.0]], precursor_mz=500 + PROTON))
    assert precursors.mass == pytest.approx([1000, 1500, 2000])
