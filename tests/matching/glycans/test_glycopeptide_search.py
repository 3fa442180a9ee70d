"""The search for glycopeptides on simulated spectra, and its kernels against plain versions."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from pyteomics import mass

import ionsearch
from ionsearch.chemistry.biosynthesis import n_glycans, o_glycans
from ionsearch.chemistry.glycans import Glycan, GlycanLists, Linkage
from ionsearch.chemistry.masses import AMMONIA, ISOTOPE_STEP, PROTON, RESIDUES, Tolerance
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Mark, build_proteome, sequon_marks
from ionsearch.matching.glycans import evidence, sites
from ionsearch.matching.glycans.events import NO_SCAN, Events, activation_by_ions, find_events
from ionsearch.matching.glycans.matcher import GlycanMatcher
from ionsearch.matching.glycans.scan import LADDER_SHARE
from ionsearch.matching.glycans.table import FURTHER_SITE_PRIOR, tabulate_glycans
from ionsearch.matching.scoring.evidence import ERROR_COST, cleavage_evidence
from ionsearch.spectra.batch import Activation, SpectrumBatch
from ionsearch.spectra.ions import width_at

TOLERANCE = Tolerance(ppm=20.0)
HEXNAC, CORE_1, BIANTENNARY = Glycan(1), Glycan(1, 1), Glycan(4, 5, neuac=2)
PROTEINS = {
    "lacks_the_sequon": "MAGGLLKYLGEAVDFNKAPPEELLR",
    "P1": "MKLVDPEANGTQLYFRGGAAKYLGEAVDFNKTEELLRAPTVGESLAGQPLWERFDVMHAEGLLYQK",
}


def spectrum(peptide, placed, activation="HCD", extra=0.0, charge=3):
    """The precursor's m/z and the peaks of a glycopeptide. `placed` has its glycans by residue from 0."""
    bare, total = mass.fast_mass(peptide), sum(glycan.mass for glycan in placed.values())
    precursor, peaks = bare + total + extra, []
    for cut in range(1, len(peptide)):
        b, y = mass.fast_mass(peptide[:cut], "b", 1), mass.fast_mass(peptide[cut:], "y", 1)
        on_b = sum(glycan.mass for site, glycan in placed.items() if site < cut)
        peaks += [b, y] if activation == "HCD" else [b + AMMONIA + on_b, y - 16.018724 + total - on_b]
    if activation == "ETD":
        peaks.append((precursor + charge * PROTON) / (charge - 1))
    elif placed:
        peaks += [138.055, 186.076, 204.0867, 366.1395, bare + PROTON, bare + PROTON + HEXNAC.mass]
        if any(glycan.neuac for glycan in placed.values()):
            peaks += [274.0921, 292.1027, *(bare + PROTON + Glycan(2, hexoses).mass for hexoses in range(4))]
    return precursor / charge + PROTON, np.sort(peaks)


SPECTRA = {
    "n": spectrum("LVDPEANGTQLYFR", {6: BIANTENNARY}),
    "isotope": spectrum("LVDPEANGTQLYFR", {6: BIANTENNARY}, extra=ISOTOPE_STEP),
    "sodium": spectrum("LVDPEANGTQLYFR", {6: BIANTENNARY}, extra=21.98194),
    "past the end": spectrum("YLGEAVDFNK", {8: BIANTENNARY}),
    "o alone": spectrum("APTVGESLAGQPLWER", {2: CORE_1}),
    "o with a partner": spectrum("APTVGESLAGQPLWER", {2: CORE_1, 6: HEXNAC}),
    "its partner": spectrum("APTVGESLAGQPLWER", {2: CORE_1, 6: HEXNAC}, "ETD"),
    "etd alone": spectrum("APTVGESLAGQPLWER", {6: HEXNAC}, "ETD"),
    "plain": spectrum("FDVMHAEGLLYQK", {}, charge=3),
}


def batch_of(*names):
    precursors, peaks = zip(*(SPECTRA[name] for name in names), strict=True)
    return SpectrumBatch.from_arrays(peaks, [np.ones(len(mz)) for mz in peaks], precursors, 3)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("glycopeptides")
    blocks = (
        f"BEGIN IONS\nTITLE={name}\nPEPMASS={precursor}\nCHARGE=3+\n" + "".join(f"{mz} 100\n" for mz in peaks)
        for name, (precursor, peaks) in SPECTRA.items()
    )
    (folder / "run.mgf").write_text("".join(f"{block}END IONS\n" for block in blocks))
    (folder / "db.fasta").write_text("".join(f">{name}\n{text}\n" for name, text in PROTEINS.items()))
    return folder / "run.mgf", folder / "db.fasta"


def search(files, **settings):
    return ionsearch.search(*files, ionsearch.SearchSettings(detect=False, **settings))


@pytest.fixture(scope="module")
def searched(files):
    """The PSMs, and what the scan found."""
    found, find = [], GlycanMatcher.find
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(GlycanMatcher, "find", lambda *given: found.append(find(*given)) or found[-1])
        psms = search(files, glycans="n,o", adapt=False).psms
    return {row["spectrum_id"]: row for row in psms.filter(rank=1).iter_rows(named=True)}, found[-1]


@pytest.mark.parametrize(
    ("name", "peptidoform"),
    [
        ("n", "LVDPEAN[Glycan:HexNAc4Hex5NeuAc2]GTQLYFR"),
        ("isotope", "LVDPEAN[Glycan:HexNAc4Hex5NeuAc2]GTQLYFR"),
        ("sodium", "{Cation:Na}LVDPEAN[Glycan:HexNAc4Hex5NeuAc2]GTQLYFR"),
        ("past the end", "YLGEAVDFN[Glycan:HexNAc4Hex5NeuAc2]K"),
        ("o alone", "{Glycan:HexNAc1Hex1}APTVGESLAGQPLWER"),
        ("o with a partner", "APT[Glycan:HexNAc1Hex1]VGES[Glycan:HexNAc1]LAGQPLWER"),
        ("its partner", "APT[Glycan:HexNAc1Hex1]VGES[Glycan:HexNAc1]LAGQPLWER"),
        ("etd alone", "APTVGES[Glycan:HexNAc1]LAGQPLWER"),
        ("plain", "FDVMHAEGLLYQK"),
    ],
)
def test_each_spectrum_gets_its_peptidoform(searched, name, peptidoform):
    assert searched[0][name]["peptidoform"] == peptidoform


def test_the_columns_of_a_glycopeptide(searched):
    psms = searched[0]
    assert psms["sodium"]["glycan"] == "HexNAc(4)Hex(5)NeuAc(2)"
    assert (psms["its partner"]["glycan"], psms["its partner"]["activation"]) == ("HexNAc(2)Hex(1)", "ETD")
    assert psms["etd alone"]["site_probabilities"] == "S7[Glycan:HexNAc1]:1"
    assert psms["o alone"]["site_probabilities"] is psms["o alone"]["modification"] is None
    assert [psms[name]["match_type"] for name in ("n", "plain")] == ["glycan", "exact"]
    assert psms["plain"]["glycan"] is psms["plain"]["glycan_q_value"] is None


def test_the_result_does_not_depend_on_slices_or_threads(files):
    whole = search(files, glycans="n,o", keep_all=True, threads=1).psms
    assert whole.equals(search(files, glycans="n,o", keep_all=True, threads=2, max_memory="2kB").psms)


def test_a_run_of_glycopeptides_alone_or_of_none(files, tmp_path):
    blocks = files[0].read_text().split("BEGIN IONS")
    for block, kind in (blocks[1], "glycan"), (blocks[-1], "exact"):
        (tmp_path / "one.mgf").write_text("BEGIN IONS" + block)
        psms = search((tmp_path / "one.mgf", files[1]), glycans="n", closed=True).psms
        assert psms["match_type"].to_list() == [kind]


def test_each_channel_of_a_label_is_searched(files):
    psms = search(files, glycans="n", label="silac").psms.filter(pl.col("glycan").is_not_null())
    assert set(psms["channel"]) == {"light"}


def test_decoys_have_the_sequons_of_their_targets():
    sequences = ["MNKTANPSGGNACRLLNGSDDKAN", "ST"]
    proteome = build_proteome(Proteins(["a", "b"], sequences, ["", ""]), find_enzyme("trypsin"))
    places = np.flatnonzero(sequon_marks(proteome) & Mark.SEQUON)
    half = len(proteome.text) // 2
    assert places[places < half].tolist() == [1, 10, 16]
    assert (places >= half).sum() == 3
    assert set(proteome.text[places]) == {RESIDUES.index("N")}


def test_activation_is_told_by_the_ions_and_scans_are_paired_by_their_precursor():
    batch = batch_of("n", "o with a partner", "plain", "its partner", "etd alone")
    has_oxonium = np.array([True, True, False, False, False])
    activation = activation_by_ions(batch, has_oxonium, TOLERANCE)
    assert activation.tolist() == [Activation.COLLISIONAL] * 3 + [Activation.ETD] * 2
    events = find_events(batch._replace(activation=activation), has_oxonium)
    assert set(zip(*events, strict=True)) == {(0, NO_SCAN), (1, 3), (NO_SCAN, 4)}


def test_the_lists_hold_what_biosynthesis_allows_and_not_the_rest():
    assert {BIANTENNARY, Glycan(2, 9), Glycan(4, 5, 1, neugc=2), Glycan(2, 6, phospho=1)} <= set(n_glycans())
    assert not {Glycan(2, 5, neuac=1), Glycan(4, 3, neuac=2), Glycan(2, 9, 1)} & set(n_glycans())
    assert {HEXNAC, Glycan(1, 1, neuac=2), Glycan(2, 2, 1, 2)} <= set(o_glycans())


def plain_weight(found, scan, wanted):
    if scan == NO_SCAN:
        return 0.0
    ions, tolerance = found.measured.scans.collisional[:2]
    own, width = slice(*ions.offsets[scan : scan + 2]), width_at.py_func(tolerance, wanted)
    error = (ions.mass[own] - wanted) / width
    return max(0.0, *(ions.weight[own] - ERROR_COST * error**2)[np.abs(error) <= 1], 0.0)


def plain_cleavage(found, event, peptide, cut, on_b, on_y, linkage):
    collisional, electron = (scans[event] for scans in found.events)
    b, y = mass.fast_mass(peptide[: cut + 1], "b", 1), mass.fast_mass(peptide[cut + 1 :], "y", 1)

    def either(scan, ion, other, cost):
        return max(plain_weight(found, scan, ion), plain_weight(found, scan, ion + other) - cost)

    stripped = [
        either(collisional, ion, HEXNAC.mass, evidence.STUB_COST if held and linkage == Linkage.N else np.inf)
        for ion, held in ((b, on_b), (y, on_y))
    ]
    whole = [
        either(electron, ion, hydrogen * 1.007825, evidence.RADICAL_COST)
        for ion, hydrogen in ((b + AMMONIA + on_b, -1), (y - 16.018724 + on_y, 1))
    ]
    said = [cleavage_evidence.py_func(*weights, cut == 0) for weights in (stripped, whole)]
    return sum(said) if min(said) > 0 else max(said)


def leaders_of(found):
    for leader, *own in zip(found.leaders, *found.peptides, strict=True):
        start, length = leader["row"] >> 6 & 2**30 - 1, leader["row"] & 63
        if (letters := found.text[start : start + length]).max() < len(RESIDUES):
            yield leader, "".join(RESIDUES[code] for code in letters), type(found.peptides)(*own)


def test_the_tables_of_cleavages_and_y_ions_are_the_plain_ones(searched):
    found = searched[1]
    for _, peptide, own in leaders_of(found):
        states = np.array([0.0, HEXNAC.mass, own.precursor_mass - own.mass])
        b = np.array([mass.fast_mass(peptide[:cut], "b", 1) for cut in range(1, len(peptide))])
        table = evidence.cleavage_table(found.measured.scans, own.event, b, own.mass, states, own.linkage)
        for (cut, state), said in np.ndenumerate(table):
            held = states[state], states[-1] - states[state]
            assert said == pytest.approx(
                plain_cleavage(found, own.event, peptide, cut, *held, own.linkage), abs=0.1
            )
        weights = evidence.y_ion_weights(
            found.measured.scans, np.array([own.event]), np.array([own.mass]), states
        )
        scan = found.events.collisional[own.event]
        assert weights[0] == pytest.approx([plain_weight(found, scan, own.mass + PROTON + x) for x in states])


def test_the_scan_scores_the_best_single_site(searched):
    found, table = searched[1], tabulate_glycans(GlycanLists(n_glycans(), o_glycans()))
    leaders = list(leaders_of(found))
    assert len(leaders) > 10
    for leader, peptide, own in leaders:
        gap, loads = own.precursor_mass - own.mass, table.target_loads
        loads = loads[(loads["linkage"] == own.linkage) & (loads["fewest_sites"] <= own.site_count)]
        error = (gap - loads["mass"]) / own.precursor_mass * 1e6
        fits = loads["prior"] + 1 - 2 * np.log1p((error / found.measured.spread.ppm) ** 2 / 3)
        backbone = max(
            sum(
                plain_cleavage(
                    found, own.event, peptide, cut, gap * (site <= cut), gap * (site > cut), own.linkage
                )
                for cut in range(len(peptide) - 1)
            )
            for site in range(len(peptide))
            if leader["sites"] >> site & 1
        )
        load = fits[np.abs(error) <= found.measured.tolerance.ppm].max()
        expected = leader["prior"] + load + LADDER_SHARE * leader["ladder"] + backbone
        assert leader["score"] == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_sites_are_those_that_summing_all_isomers_gives(seed):
    table = tabulate_glycans(GlycanLists(o=(HEXNAC, CORE_1, Glycan(2, 1), Glycan(2, 2))))
    total = next(one for one in table.totals if one.glycan == Glycan(3, 2))
    lattice, generator = sites.Lattices(table).of(total), np.random.default_rng(seed)
    places = sorted(generator.choice(7, 4, replace=False).tolist())
    cleavages = generator.normal(0, 2, (6, len(lattice.masses)))
    odds, evidences = {}, {}
    for glycans in product([Glycan(), *table.o_priors], repeat=len(places)):
        if Glycan(*np.sum(glycans, axis=0)) == total.glycan:
            isomer = tuple((site, one) for site, one in zip(places, glycans, strict=True) if any(one))
            held = [sum(one.mass for site, one in isomer if site <= cut) for cut in range(6)]
            evidences[isomer] = sum(
                cleavages[cut, np.abs(lattice.masses - x).argmin()] for cut, x in enumerate(held)
            )
            prior = sum(table.o_priors[one] + FURTHER_SITE_PRIOR for _, one in isomer)
            odds[isomer] = np.exp(prior + sites.TRUST * evidences[isomer])
    placement = sites.place_glycans(lattice, np.isin(np.arange(7), places), cleavages)
    best = max(odds, key=odds.get)
    assert (placement.glycans, placement.evidence) == (dict(best), pytest.approx(evidences[best]))
    for placed, chance in placement.probabilities.items():
        assert chance == pytest.approx(
            sum(own for one, own in odds.items() if placed in one) / sum(odds.values())
        )


def test_an_event_lists_a_lone_ethcd_scan_once():
    scans, event = Events(np.array([2, NO_SCAN, 0]), np.array([2, 3, 1])).scans()
    assert (scans.tolist(), event.tolist()) == ([0, 1, 2, 3], [2, 2, 0, 1])
