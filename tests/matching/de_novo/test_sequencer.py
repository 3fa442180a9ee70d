"""Reading simulated spectra, the kernels against plain versions, and training."""

import json

import numpy as np
import pytest
from pyteomics import mass

import ionsearch
from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.formats.store.models import read_de_novo, read_models, write_models
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.de_novo import nodes, paths
from ionsearch.matching.de_novo.lessons import lesson_of, right_residues
from ionsearch.matching.de_novo.sequencer import Sequencer, judged_nodes, queries_of
from ionsearch.matching.de_novo.training import read_lessons, train_de_novo
from ionsearch.predict.library import Annotated, ions_of
from ionsearch.spectra.batch import SpectrumBatch
from ionsearch.spectra.ions import width_at

TOLERANCE = Tolerance(ppm=20.0)


def simulated(peptide, shifts=None, seen=1.0, seed=0):
    """With its b and y ions, of which a share is `seen`, and some noise. `shifts` are by residue from 0."""
    random = np.random.default_rng(seed)
    added = np.array([(shifts or {}).get(at, 0.0) for at in range(len(peptide))])
    sums = np.cumsum([mass.std_aa_mass[residue] for residue in peptide] + added)
    whole = sums[-1] + mass.fast_mass("")
    ions = np.r_[sums[1:-1], whole - sums[:-1]] + PROTON
    heights = np.r_[np.full(len(sums) - 2, 30.0), np.full(len(sums) - 1, 100.0)] * random.uniform(
        0.5, 1, len(ions)
    )
    kept = random.random(len(ions)) < seen
    mz, heights = (
        np.r_[ions[kept], random.uniform(100, whole, 30)],
        np.r_[heights[kept], random.uniform(1, 8, 30)],
    )
    return Annotated(peptide, added, 2, whole, np.sort(mz), heights[np.argsort(mz)].astype(np.float32))


def sequencer_of(**settings):
    chosen = ionsearch.SearchSettings(**settings)
    return Sequencer.of(chosen, read_unimod(), read_de_novo(), read_models().intensity)


def read(spectrum, charge=2, **settings):
    batch = SpectrumBatch.from_arrays(
        [spectrum.mz], [spectrum.intensity], spectrum.precursor_mass / 2 + PROTON, charge
    )
    return sequencer_of(**settings).read(batch).row(0, named=True)


TMT, HEAVY = 229.162932, 8.014199


@pytest.mark.parametrize(
    ("peptide", "shifts", "settings", "ending"),
    [
        ("LVSDEFAYTHLGK", {}, {}, "SDEFAYTHLGK"),
        ("LVSCEFMYTHLGK", {3: 57.021464, 6: 15.994915}, {}, "SC[Carbamidomethyl]EFM[Oxidation]YTHLGK"),
        ("LVSDEFAYTHLGK", {8: 79.966331}, {"variable_mods": ["Phospho@STY"]}, "SDEFAYT[Phospho]HLGK"),
        ("LVSDEFAYTHLGK", {0: TMT, 12: TMT}, {"label": "tmt"}, "SDEFAYTHLGK[TMT6plex]"),
        ("LVSDEFAYTHLGK", {12: HEAVY}, {"label": "silac"}, "SDEFAYTHLGK[Label:13C(6)15N(2)]"),
        ("LVSDKTAYSHLGF", {}, {"enzyme": "chymotrypsin"}, "SDKTAYSHLGF"),
    ],
)
def test_a_whole_ladder_is_read_with_its_chemistry(peptide, shifts, settings, ending):
    """No b1 ion tells the order of the first two residues."""
    reading = read(simulated(peptide, shifts), **settings)
    assert reading["peptidoform"].endswith(ending)
    assert len(reading["residue_probabilities"]) == len(peptide)
    assert min(reading["residue_probabilities"]) >= reading["probability"] > 0.25


def test_an_unstated_charge_is_found_and_a_poor_spectrum_is_doubted():
    assert read(simulated("LVSDEFAYTHLGK"), charge=0)["charge"] == 2
    assert read(simulated("LVSDEFAYTHLGK", seen=0.4))["probability"] < 0.05


def test_no_more_variable_modifications_are_read_than_allowed():
    spectrum = simulated("LVMDEMAYMHLGK", dict.fromkeys([2, 5, 8], 15.994915))
    assert [read(spectrum, max_variable_mods=most)["peptidoform"].count("Oxidation") for most in (3, 0)] == [
        3,
        0,
    ]


def test_a_tolerance_wider_than_a_residue_stays_inside_the_grid(monkeypatch):
    grid = paths._Grid(np.zeros(400_000, np.float32), np.full(400_000, paths.NO_NODE, np.int32))
    monkeypatch.setattr(paths, "_Grid", lambda *_: grid)
    letters, queries, found = queries_and_nodes(simulated("LVSDEFAYTHLGK"))
    found.records["width"] = 500.0
    paths.best_sequences(found, queries, paths.Rules(letters.records, TOLERANCE, 2))
    assert 0 < np.flatnonzero(grid.node != paths.NO_NODE).max() < 1500 * paths.BINS_PER_DALTON


def test_more_letters_than_a_byte_holds_are_refused():
    with pytest.raises(InputError, match="too many variable modifications"):
        sequencer_of(variable_mods=[f"+{mass}.5@N-term" for mass in range(20, 33)])


def queries_and_nodes(spectrum):
    letters = sequencer_of().channels[0]
    ions, precursors = ions_of([spectrum], TOLERANCE)
    queries = queries_of(precursors, ions, letters, TOLERANCE)
    return letters, queries, judged_nodes(queries, read_de_novo().cleavages)


def test_the_nodes_are_each_ion_as_y_and_as_b():
    spectrum = simulated("LVSDEFAYTHLGK", seen=0.7)
    letters, queries, found = queries_and_nodes(spectrum)
    ions, whole, expected = queries.ions.mass, spectrum.precursor_mass, []
    for ion in ions:
        other = whole + 2 * PROTON - ion
        is_paired = (
            np.abs(ions - other) <= width_at.py_func(TOLERANCE, other) + nodes.PRECURSOR_SLACK * whole
        ).any()
        expected += [ion] if is_paired else [ion, other]
    expected = np.sort(expected) - PROTON - letters.y_offset
    is_inside = (expected > nodes.LIGHTEST_RESIDUE) & (
        expected < whole - letters.y_offset - nodes.LIGHTEST_RESIDUE
    )
    assert found.records["mass"] == pytest.approx(expected[is_inside])


@pytest.mark.parametrize("peptide", ["FDYR", "WEHK", "YMEK"])
def test_the_paths_are_the_best_of_all_sequences(peptide):
    """Up to five residues, which is as far as all can be listed."""
    spectrum = simulated(peptide, seed=len(peptide))
    letters, queries, found = queries_and_nodes(spectrum)
    best = paths.best_sequences(found, queries, paths.Rules(letters.records, TOLERANCE, 5))
    records, total = letters.records, spectrum.precursor_mass - letters.y_offset
    width, scores = width_at.py_func(TOLERANCE, spectrum.precursor_mass), {}
    for length in range(2, 6):
        every = np.indices([len(records)] * length, np.uint8).reshape(length, -1).T
        for spelled in every[np.abs(records["mass"][every].sum(axis=1) - total) <= width]:
            own, used = records[spelled], set()
            score = own["first_prior"][0] + own["inner_prior"][1:-1].sum() + own["last_prior"][-1]
            score -= paths.ERROR_COST * ((own["mass"].sum() - total) / width) ** 2
            for suffix in np.cumsum(own["mass"][::-1])[:-1]:
                near = found.records[np.abs(found.records["mass"] - suffix) <= found.records["width"]]
                said = -paths.MISSED_COST
                for node in np.sort(near, order="log_odds")[-1:]:
                    if not used & {("y", node["b_ion"]), ("b", node["y_ion"])}:
                        error = (suffix - node["mass"]) / node["width"]
                        said = max(
                            said,
                            paths.NODE_WEIGHT * node["log_odds"]
                            + paths.NODE_BONUS
                            - paths.ERROR_COST * error**2,
                        )
                        used |= {(kind, node[f"{kind}_ion"]) for kind in "yb" if node[f"{kind}_ion"] >= 0}
                score += said
            scores[spelled.tobytes()] = score
    given = {
        own.tobytes(): score
        for own, score in zip(np.split(best.letters, best.offsets[1:-1]), best.score, strict=True)
    }
    assert given[max(scores, key=scores.get)] == pytest.approx(max(scores.values()))
    assert max(given.values()) == pytest.approx(max(scores.values()))


def test_residues_are_right_only_at_their_own_mass():
    true, swapped = np.array([57.02, 71.04, 87.03, 128.09]), np.array([71.04, 57.02, 87.03, 128.09])
    assert right_residues(swapped, true).tolist() == [False, False, True, True]


def test_training_learns_a_labelled_library_and_its_model_is_stored(tmp_path):
    random = np.random.default_rng(1)
    peptides = ["".join(random.choice(list("ADEFGHLNPQSTVY"), 8)) + "K" for _ in range(340)]
    spectra = [simulated(one, {0: TMT, 8: TMT}, 0.75, seed) for seed, one in enumerate(peptides)]
    lesson, held_out = (lesson_of(part, TOLERANCE, read_unimod()) for part in (spectra[:300], spectra[300:]))
    assert len(lesson.spectra) == 300
    intensity = read_models().intensity
    write_models(tmp_path, de_novo=train_de_novo([lesson], intensity, None, 0, 1, lambda _: None))
    assert read_lessons([held_out], read_de_novo(tmp_path), intensity, 1).is_right.mean() > 0.45

    manifest = json.loads((tmp_path / "models.json").read_text())
    manifest["de_novo"]["peptide_weights"].pop()
    (tmp_path / "models.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="not a usable model"):
        read_de_novo(tmp_path)


def test_a_folder_without_a_de_novo_model_gets_the_shipped_one(tmp_path):
    write_models(tmp_path, intensity=read_models().intensity)
    journal = QuietJournal()
    assert np.array_equal(read_de_novo(tmp_path, journal).peptide_weights, read_de_novo().peptide_weights)
    assert "has no de novo model" in journal.notices[0]
