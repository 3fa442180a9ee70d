"""The choice among glycans of one mass, its doubt, and what a sample teaches."""

from types import SimpleNamespace

import numpy as np
import pytest

from ionsearch.chemistry.biosynthesis import n_glycans
from ionsearch.chemistry.glycans import Glycan, GlycanLists
from ionsearch.chemistry.masses import ISOTOPE_STEP, PROTON, Tolerance
from ionsearch.matching.glycans.compositions import Measured, Peptides, choose, weigh_rivals
from ionsearch.matching.glycans.events import NO_SCAN, Events
from ionsearch.matching.glycans.evidence import Scans
from ionsearch.matching.glycans.learning import adapted_table
from ionsearch.matching.glycans.table import UNLISTED_GROUPS, tabulate_glycans
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.envelopes import windows_of
from ionsearch.spectra.ions import extract_ions
from ionsearch.spectra.oxonium import oxonium_heights
from ionsearch.spectra.precursors import stated_precursors

TABLE, FRAGMENT, PEPTIDE = tabulate_glycans(GlycanLists(n=n_glycans())), Tolerance(ppm=20.0), 1500.75
NEUAC, NEUGC, LEWIS = 274.0921, 290.087, 512.1974


def weighed(glycan, ions=(), extra=0.0, copies=1):
    stems = [Glycan(1), *(Glycan(2, count) for count in range(4)), *[Glycan(1, 0, 1)] * (glycan.fuc > 0)]
    mz = np.sort([138.055, 204.0867, *ions, *(PEPTIDE + stem.mass + PROTON for stem in stems)])
    mass, zeros = PEPTIDE + glycan.mass + extra, np.zeros(copies, np.int64)
    batch = SpectrumBatch.from_arrays([mz], [np.ones(len(mz))], [mass / 3 + PROTON], 3)
    events = Events(np.array([0]), np.array([NO_SCAN]))
    scans = Scans.of(extract_ions(batch.peaks, stated_precursors(batch), FRAGMENT), FRAGMENT, events)
    limits = Tolerance(ppm=10.0), Tolerance(ppm=3.0)
    measured = Measured(scans, oxonium_heights(batch.peaks, FRAGMENT), windows_of(batch), *limits)
    peptides = Peptides(zeros, zeros + PEPTIDE, zeros + mass, zeros + 3, zeros, zeros + 1)
    return weigh_rivals(peptides, measured, TABLE)


def chosen(rivals, table=TABLE):
    choice = choose(rivals, table)
    return table.totals[table.loads["total"][choice.load[0]]].glycan, choice.doubt[0]


@pytest.mark.parametrize(
    ("glycan", "ions", "extra"),
    [
        (Glycan(4, 5, neuac=1), [NEUAC], ISOTOPE_STEP),
        (Glycan(4, 5, fuc=2), [LEWIS], 0.0),
        (Glycan(4, 5, neuac=1), [NEUAC], 0.0),
        (Glycan(4, 4, fuc=1, neugc=1), [NEUGC], 0.0),
    ],
)
def test_diagnostic_ions_settle_the_known_confusions(glycan, ions, extra):
    found, doubt = chosen(weighed(glycan, ions, extra))
    assert found == glycan and doubt < -2


def test_a_glycan_is_doubted_where_its_ions_are_missing():
    glycan = Glycan(4, 5, neuac=2)
    assert chosen(weighed(glycan))[1] > chosen(weighed(glycan, [NEUAC]))[1] + 2


def test_a_group_that_a_sample_often_has_casts_doubt_on_the_glycan_that_it_mimics():
    leaders = np.rec.fromarrays([np.full(100, 50.0)] * 2, names="score,ladder")
    rivals = weighed(Glycan(2, 9), extra=UNLISTED_GROUPS["acetyl"], copies=100)
    found = SimpleNamespace(peptides=SimpleNamespace(event=np.arange(100)), leaders=leaders, rivals=rivals)
    table = adapted_table(TABLE, [found])
    assert table.unlisted_shares[list(UNLISTED_GROUPS).index("acetyl")] > 0.3
    mimicked = weighed(Glycan(4, 5, neuac=1), [NEUAC], UNLISTED_GROUPS["acetyl"])
    assert chosen(mimicked, table)[1] > max(chosen(mimicked)[1], 0)
