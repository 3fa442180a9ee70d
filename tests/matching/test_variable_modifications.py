"""Variable modifications outside the index, and the probabilities of their sites."""

import itertools

import numpy as np
import polars as pl
import pytest
from ideal import PROTON, WATER, fragments, mgf_entry, residue_masses, search_text, unimod

from ionsearch import SearchSettings
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.database.digest import Digest
from ionsearch.database.index import index_slices
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome
from ionsearch.database.rows import BIN_SHIFT, MAX_LENGTH, UNITS_PER_DALTON
from ionsearch.matching.peptides.scans.variable import declared_offsets, scan_offsets
from ionsearch.matching.peptides.shifts.sites import site_correction
from ionsearch.matching.peptides.space import chemistry_of, limits_of
from ionsearch.matching.scoring import canvas
from ionsearch.matching.scoring.chances import MONOISOTOPIC_PRIOR, VARIABLE_MOD_PRIOR
from ionsearch.matching.scoring.known_shifts import Role
from ionsearch.spectra.batch import Precursors, SpectrumBatch
from ionsearch.spectra.ions import extract_ions

VARIABLE = ["Oxidation@M", "Phospho@STY", "Acetyl@Protein N-term"]
SETTINGS = SearchSettings(variable_mods=VARIABLE, max_variable_mods=5, missed_cleavages=0)
FASTA = ">first\nMSDNTLAMYGVTKQTAYHSFLEGKLVNEGWSTFAGR\n"


def index_of(protein, settings):
    chemistry = chemistry_of(unimod(), settings)
    proteome = build_proteome(Proteins(["P"], [protein], [""]), chemistry.enzyme)
    digest = Digest(proteome, chemistry.alphabet.table, chemistry.rules, 10**6, 0)
    return chemistry, digest.peptides, next(index_slices(digest, None, threads=1))


def test_declaring_more_modifications_adds_no_row():
    protein, default = FASTA.split()[1], SearchSettings(max_variable_mods=5, missed_cleavages=0)
    assert index_of(protein, SETTINGS)[2].rows.tolist() == index_of(protein, default)[2].rows.tolist()


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize(
    "peptidoform",
    [
        "QT[Phospho]AY[Phospho]HS[Phospho]FLEGK",
        "[Acetyl]-S[Phospho]DNT[Phospho]LAM[Oxidation]YGVT[Phospho]K",
        "[Acetyl]-M[Oxidation]SDNTLAMY[Phospho]GVTK",
    ],
)
def test_several_stand_together_wherever_they_sit(tmp_path, peptidoform, closed):
    settings = {"variable_mods": VARIABLE, "max_variable_mods": 5, "closed": closed}
    [psm] = search_text(tmp_path, mgf_entry(peptidoform), FASTA, **settings).psms.iter_rows(named=True)
    assert (psm["peptidoform"], psm["match_type"], psm["modification"]) == (peptidoform, "exact", None)
    sites = [float(site.rpartition(":")[2]) for site in psm["site_probabilities"].split(";")]
    assert len(sites) == peptidoform.count("[") and min(sites) > 0.9


def test_the_limit_on_their_number_holds(tmp_path):
    spectrum = mgf_entry("QT[Phospho]AY[Phospho]HS[Phospho]FLEGK")
    assert search_text(tmp_path, spectrum, FASTA, variable_mods=VARIABLE, closed=True).psms.is_empty()


def test_one_more_than_the_limit_is_unexpected_and_leaves_each_site_sure(tmp_path):
    spectrum = mgf_entry("QT[Phospho]AY[Phospho]HS[Phospho]FLEGK")
    [listed] = search_text(tmp_path, spectrum, FASTA, variable_mods=VARIABLE).psms["site_probabilities"]
    sites = [float(site.rpartition(":")[2]) for site in listed.split(";")]
    assert len(sites) == 3 and min(sites) > 0.9


def test_sites_that_no_fragment_parts_are_both_listed(tmp_path):
    one, other = (mgf_entry(f"LVNEGW{sites}FAGR").splitlines() for sites in ("S[Phospho]T", "ST[Phospho]"))
    spectrum = "\n".join(line for line in one if line in other)
    [listed] = search_text(tmp_path, spectrum, FASTA, variable_mods=VARIABLE).psms["site_probabilities"]
    assert listed == "S7[Phospho]:0.5;T8[Phospho]:0.5"


@pytest.mark.parametrize(("sites", "decoys"), [("STY", "AL"), ("STYA", "GL"), ("ALG", "V")])
def test_a_declared_residue_is_never_a_decoy(sites, decoys):
    groups = chemistry_of(unimod(), SearchSettings(variable_mods=[f"Phospho@{sites}"])).shifts.arrays.groups
    [bits] = groups["decoy_residues"][groups["role"] == Role.VARIABLE]
    assert "".join(one for code, one in enumerate(RESIDUES) if bits >> code & 1) == decoys


def test_sites_are_doubted_more_where_decoy_residues_win_too_often():
    def correction(decoys):
        trials = pl.DataFrame({"peptide_hash": range(1000), "trial_is_decoy": np.arange(1000) < decoys})
        return site_correction(
            trials.with_columns(accepted=True, trial_error=0.02, trial_site=1, trial_decoy_share=0.5)
        )

    assert correction(0) < -0.7 and abs(correction(10)) < 0.15 and correction(50) > 1.3


def plain_points(peptidoform, ions, tolerance):
    def points(mz):
        widths = 0.8e-6 * tolerance.ppm * ions.mass.clip(250)
        low, high, wanted = (
            np.rint((mass - PROTON) * UNITS_PER_DALTON).astype(int) >> BIN_SHIFT
            for mass in (ions.mass - widths, ions.mass + widths, mz)
        )
        near = ions.weight[(low <= wanted) & (wanted <= high)]
        return int(near.max() * canvas.POINTS) + canvas.MISSED_POINTS if len(near) else 0

    pairs = [sorted(map(points, pair)) for pair in zip(*fragments(peptidoform), strict=True)]
    return sum(high + (low >> 2) - canvas.MISSED_POINTS for low, high in pairs)


@pytest.mark.parametrize("seed", range(6))
def test_the_scan_scores_the_best_isomer(seed):
    rng, limits, count = np.random.default_rng(seed), limits_of(SETTINGS), 1 + seed % 3
    peptide = "".join(rng.permutation(list("GASTYSVLNDEF"))) + "K"
    sites = [place for place, residue in enumerate(peptide) if residue in "STY"]
    isomers = [
        "".join(residue + "[Phospho]" * (place in chosen) for place, residue in enumerate(peptide))
        for chosen in itertools.combinations(sites, count)
    ]
    mz = np.concatenate([*fragments(rng.choice(isomers)), rng.uniform(150, 1200, 60)])
    batch = SpectrumBatch.from_arrays(
        [mz], [rng.lognormal(0, 1, len(mz)) * (rng.random(len(mz)) < 0.7)], 500.0
    )
    precursors = Precursors(
        np.array([0]), np.array([2]), np.array([residue_masses(isomers[0]).sum() + WATER])
    )
    ions, leaders = extract_ions(batch.peaks, precursors, limits.fragment), canvas.no_leaders(1, 5)
    chemistry, peptides, index = index_of(f"GK{peptide}G", SETTINGS)
    scan_offsets(
        leaders, ions, precursors, 0, declared_offsets(chemistry.shifts), peptides, index, 0.0, limits
    )

    prior = int(count * VARIABLE_MOD_PRIOR * canvas.POINTS) + int(MONOISOTOPIC_PRIOR * canvas.POINTS)
    assert leaders.rows[0, 0] & MAX_LENGTH == len(peptide)
    assert leaders.keys[0, 0] >> canvas.TIE_BITS == prior + max(
        plain_points(one, ions, limits.fragment) for one in isomers
    )
