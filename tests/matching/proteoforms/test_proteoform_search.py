"""The search of intact proteins on simulated spectra, and its kernels against plain versions."""

import math
from itertools import permutations

import numpy as np
import pytest
from pyteomics import mass

import ionsearch
from ionsearch.chemistry.masses import AMMONIA, PROTON, RESIDUES, WATER
from ionsearch.core.journal import QuietJournal
from ionsearch.database import whole_proteins
from ionsearch.database.proteins import Feature, Proteins
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.proteoforms import alignment, picking, proposals, readings, stretches
from ionsearch.matching.proteoforms.precursors import targets_of
from ionsearch.matching.proteoforms.space import build_matcher
from ionsearch.spectra.batch import PeakLists, Precursors
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra

GENERATOR = np.random.default_rng(5)
SEQUENCES = ["MA" + "".join(GENERATOR.choice(list("ADEFGHKLNPQRSTVY"), 78)) for _ in range(40)]
SEQUENCES[1] = SEQUENCES[1][:20] + "C" + SEQUENCES[1][21:45] + "C" + SEQUENCES[1][46:]
SEQUENCES[2] = SEQUENCES[2][:30] + "AKA" + SEQUENCES[2][33:55] + "GSG" + SEQUENCES[2][58:]
PROTEINS = Proteins([f"P{number}" for number in range(40)], SEQUENCES, [""] * 40)
ACETYL, PHOSPHO, HYDROGEN = 42.010565, 79.966331, 1.007825


def spectrum(sequence, shifts=None, activation="CID", error=0.0, silent=()):
    """Its precursor's mass and its fragments' masses. `shifts` are by residue from 0."""
    sums = np.cumsum([mass.std_aa_mass[one] + (shifts or {}).get(at, 0) for at, one in enumerate(sequence)])
    cuts = np.setdiff1d(np.arange(len(sequence) - 1), silent)
    n_side, c_side = (0, WATER) if activation == "CID" else (AMMONIA, WATER - 16.018724)
    return (
        sums[-1] + WATER + error,
        np.r_[sums[cuts] + n_side, sums[-1] - sums[cuts[::2]] + c_side],
        activation,
    )


BOTH = spectrum(SEQUENCES[5][1:]), spectrum(SEQUENCES[6][1:])
SPECTRA = {
    "plain": spectrum(SEQUENCES[0][1:]),
    "isotope": spectrum(SEQUENCES[0][1:], error=2.0047),
    "acetyl": spectrum(SEQUENCES[0][1:], {0: ACETYL}, "ETD"),
    "truncated": spectrum(SEQUENCES[3][12:70]),
    "disulfide": spectrum(SEQUENCES[1][1:], {19: -HYDROGEN, 44: -HYDROGEN}, silent=range(19, 44)),
    "two": spectrum(SEQUENCES[2][1:], {30: ACETYL, 55: PHOSPHO}),
    "range": spectrum(SEQUENCES[4][1:], {40: 333.3333}, silent=range(38, 42)),
    "chimeric": (BOTH[0][0], np.r_[BOTH[0][1], BOTH[1][1]], "CID"),
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, blocks = tmp_path_factory.mktemp("intact"), []
    for scan, (name, (precursor, masses, activation)) in enumerate(SPECTRA.items()):
        stated = [precursor, BOTH[1][0]] if name == "chimeric" else [precursor]
        fields = {"MASS": stated, "MZ": [one / 10 + PROTON for one in stated], "CHARGE": [10] * len(stated)}
        blocks += ["BEGIN IONS", f"ID={scan}", f"SCANS={scan}", f"ACTIVATION={activation}"]
        blocks += [f"PRECURSOR_{key}={':'.join(map(str, values))}" for key, values in fields.items()]
        blocks += [*(f"{one}\t1000\t3" for one in masses), "END IONS"]
    (folder / "run_ms2.msalign").write_text("\n".join(blocks) + "\n")
    (folder / "db.fasta").write_text("".join(f">P{at}\n{text}\n" for at, text in enumerate(SEQUENCES)))
    return folder / "run_ms2.msalign", folder / "db.fasta"


@pytest.fixture(scope="module")
def result(files):
    return ionsearch.search(*files, ionsearch.SearchSettings(keep_all=True))


def psm_of(result, name, rank=1):
    return result.psms.filter(scan=list(SPECTRA).index(name), rank=rank).row(0, named=True)


def tagged(sequence, tags):
    return "".join(residue + (f"[{tags[at]}]" if at in tags else "") for at, residue in enumerate(sequence))


@pytest.mark.parametrize(
    ("name", "match_type", "peptidoform"),
    [
        ("plain", "exact", SEQUENCES[0][1:]),
        ("isotope", "isotope", SEQUENCES[0][1:]),
        ("acetyl", "exact", "[Acetyl]-" + SEQUENCES[0][1:]),
        ("truncated", "semi", SEQUENCES[3][12:70]),
        ("disulfide", "exact", tagged(SEQUENCES[1][1:], {19: "Dehydro", 44: "Dehydro"})),
        ("two", "modified", tagged(SEQUENCES[2][1:], {30: "Acetyl", 55: "Phospho"})),
    ],
)
def test_each_spectrum_gets_its_proteoform(result, name, match_type, peptidoform):
    psm = psm_of(result, name)
    assert (psm["match_type"], psm["peptidoform"]) == (match_type, peptidoform)


def test_a_shift_that_no_fragment_places_is_a_range(result):
    sequence, psm = SEQUENCES[4][1:], psm_of(result, "range")
    assert psm["peptidoform"] == f"{sequence[:38]}({sequence[38:43]})[+333.3333]{sequence[43:]}"
    assert (psm["match_type"], psm["site_probability"]) == ("unnamed", pytest.approx(0.2, abs=0.05))


def test_a_spectrum_may_hold_two_proteoforms(result):
    assert {psm_of(result, "chimeric", rank)["proteins"] for rank in (1, 2)} == {"P5", "P6"}


def test_the_result_does_not_depend_on_threads(files, result):
    assert result.psms.equals(
        ionsearch.search(*files, ionsearch.SearchSettings(keep_all=True, threads=1)).psms
    )


def deconvoluted(*spectra):
    precursors, masses, activations = zip(*spectra, strict=True)
    size, precursors = len(spectra), np.array(precursors)
    return DeconvolutedSpectra(
        [str(number) for number in range(size)],
        *(np.arange(size), np.zeros(size), precursors / 10 + PROTON, np.full(size, 1.5)),
        np.array([one == "ETD" for one in activations], np.uint8),
        PeakLists.from_arrays([one + PROTON for one in masses], [np.ones(len(one)) for one in masses]),
        Precursors(np.arange(size), np.full(size, 10), precursors),
    )


def matcher_of(proteins=PROTEINS, **settings):
    return build_matcher(proteins, read_unimod(), ionsearch.SearchSettings(**settings), QuietJournal())[0]


def test_a_poor_spectrum_does_not_change_what_is_left_of_the_next():
    def found(*spectra):
        rows = matcher.match(deconvoluted(*spectra)).filter(spectrum=len(spectra) - 1)
        return rows.select("search_pass", "peptidoform", "likelihood").rows()

    matcher, poor = matcher_of(), (9000.0, np.array([500.0, 900.0, 1300.0]), "CID")
    assert found(poor, SPECTRA["chimeric"]) == found(SPECTRA["chimeric"])


def test_modifications_that_are_left_out_get_a_notice(monkeypatch):
    names = "Oxidation Phospho Methyl Dimethyl Trimethyl Acetyl Formyl Succinyl Crotonyl Butyryl GG Biotin"
    settings = ionsearch.SearchSettings(
        variable_mods=[f"{name}@K" for name in names.split()] + ["Deamidated@N"], max_variable_mods=10
    )
    journal, notices = QuietJournal(), []
    monkeypatch.setattr(journal, "notice", notices.append)
    assert build_matcher(PROTEINS, read_unimod(), settings, journal)[0].table.most_variable == 3
    assert "at most 3 of them, and not 10" in notices[0]
    assert "does not search for Deamidated" in notices[1]


def test_free_cysteines_are_detected(files, tmp_path):
    precursor, masses, _ = spectrum(SEQUENCES[1][1:])
    head = f"BEGIN IONS\nID=0\nSCANS=1\nPRECURSOR_MZ={precursor / 10}\nPRECURSOR_CHARGE=10\n"
    head += f"PRECURSOR_MASS={precursor}\n"
    (tmp_path / "free.msalign").write_text(head + "".join(f"{one}\t9\t3\n" for one in masses) + "END IONS\n")
    found = ionsearch.search(tmp_path / "free.msalign", files[1])
    assert found.summary["detected"]["alkylation"]["value"] == "none"
    assert found.psms["peptidoform"].to_list() == [SEQUENCES[1][1:]]


def test_annotated_modifications_are_found_in_a_closed_search_and_follow_their_residues_into_the_decoy():
    features = Feature(31, 32, modification="N6-acetyllysine"), Feature(56, 57, modification="Phosphoserine")
    matcher = matcher_of(PROTEINS._replace(features={2: features}), closed=True)
    best = matcher.match(deconvoluted(SPECTRA["two"])).row(0, named=True)
    assert best["peptidoform"] == tagged(SEQUENCES[2][1:], {30: "Acetyl", 55: "Phospho"})
    assert (best["known_form"], best["modification"]) == ("modification", None)
    assert sorted(RESIDUES[code] for code in matcher.index.text[matcher.annotations > 0]) == list("KKSS")


def test_a_decoy_has_its_targets_start_and_residues_in_another_order():
    proteins = Proteins(list("abc"), [SEQUENCES[0], SEQUENCES[1], SEQUENCES[0]], [""] * 3)
    text = whole_proteins.shuffled_proteome(proteins, np.empty(0, np.uint32)).text.reshape(2, 3, -1)
    targets, decoys = text
    assert (np.sort(targets) == np.sort(decoys)).all()
    assert (targets[:, :2] == decoys[:, :2]).all()
    assert (targets == decoys).mean() < 0.2
    assert (decoys[0] == decoys[2]).all()


def test_the_index_lists_every_fragment_and_tag():
    index = matcher_of().index

    def listed(lists):
        return sorted(
            zip(
                np.repeat(np.arange(len(lists.offsets) - 2), np.diff(lists.offsets[:-1])),
                lists.values,
                strict=True,
            )
        )

    prefixes, suffixes, tags = [], [], []
    for protein, (first, end) in enumerate(zip(index.offsets, index.offsets[1:] - 1, strict=False)):
        masses = index.masses[index.text[first + 1 : end]]
        assert index.protein_masses[protein] == pytest.approx(masses.sum())
        for found, ladder in (prefixes, masses), (suffixes, masses[::-1]):
            found += [(int(one / whole_proteins.BIN_WIDTH), protein) for one in np.cumsum(ladder)[:-1]]
        tags += [
            (int(index.text[at : at + 4] @ 22 ** np.arange(3, -1, -1)), at) for at in range(first, end - 3)
        ]
    assert [listed(one) for one in (index.by_prefix, index.by_suffix, index.by_tag)] == list(
        map(sorted, (prefixes, suffixes, tags))
    )


def context_of(matcher, name):
    spectra = deconvoluted(SPECTRA[name])
    read = readings.read_peaks(spectra.peaks, spectra.activation, 5.0)
    context = alignment.Context(read, matcher.index, matcher.table.groups, matcher.annotations)
    return context, targets_of(spectra, matcher.spreads)


def plain_evidence(read, side, fragment, before, after):
    total, best, records = 0.0, 0.0, read.records[read.offsets[side] : read.offsets[side + 1]]
    for one in records[np.abs(records["mass"] - fragment) < 1]:
        error = (one["mass"] - fragment) / one["spread"]
        if abs(error) <= readings.REACH:
            own = math.log1p(one["odds"] * read.cleavage_odds[0, before, after] * math.exp(-(error**2) / 2))
            total, best = total + own, max(best, own)
    return best + alignment.SATELLITE_SHARE * (total - best)


def test_tags_alone_find_a_protein_that_is_cut_at_both_ends():
    matcher = matcher_of()
    context, targets = context_of(matcher, "truncated")
    picked = picking.pick_proteins(context.readings, targets["mass"], 5.0, matcher.index)[0]
    assert picked["protein"][picked["tag_evidence"].argmax()] == 3
    assert np.sort(picked["tag_evidence"])[-1] > 100 > np.sort(picked["tag_evidence"])[-2]


def test_a_stretch_scores_its_unshifted_fragments_and_an_alignment_the_sum_of_its_isomers():
    matcher = matcher_of()
    (context, targets), text = context_of(matcher, "two"), matcher.index.text
    picked = np.array([[(2, 0.0)]], picking.PICK)
    found = stretches.find_stretches(picked, targets, context.readings, matcher.index, matcher.limits)[0]
    stretch = found[found["score"].argmax()]
    letters = text[stretch["start"] : stretch["end"]]
    assert "".join(RESIDUES[code] for code in letters) == SEQUENCES[2][1:]

    def evidence(shifts, read=context.readings):
        sums = np.cumsum(matcher.index.masses[letters] + shifts)
        sides = [
            (side, cut, (sums[cut], sums[-1] - sums[cut])[side])
            for side in (0, 1)
            for cut in range(len(sums) - 1)
        ]
        return sum(plain_evidence(read, side, own, *letters[cut : cut + 2]) for side, cut, own in sides)

    main = context.readings.records.copy()
    main["odds"] *= main["is_main"]
    unshifted = evidence(0, context.readings._replace(records=main))
    assert stretch["score"] == pytest.approx(unshifted + stretch["prior"] + stretches.SHIFTED_FIT)

    options = proposals.Options.of(matcher.table, matcher.limits)
    every, lattice = proposals.propose(stretch, targets, 2, options, context), alignment.new_lattice()
    alignment.align(every, lattice, context, False)
    best = every[[every["score"].argmax()]]
    highest, (one,) = best["score"][0], best
    priors = [matcher.table.groups.site_prior[group, 0, letters] for group in one["group"][:2]]
    odds = {}
    for sites in permutations(range(24, 60), 2):
        if np.isfinite(prior := priors[0][sites[0]] + priors[1][sites[1]]):
            odds[sites] = prior + evidence(np.bincount(sites, one["mass"][:2], len(letters))) + one["prior"]
    alignment.align(best, lattice, context, True)
    assert highest == pytest.approx(max(odds.values()))
    assert best["score"][0] == pytest.approx(total := np.logaddexp.reduce(list(odds.values())))
    slot_of, probability = alignment.place_shifts(best, lattice, context)
    sites = max(odds, key=odds.get)
    assert slot_of[list(sites)].tolist() == [0, 1]
    assert probability[0, sites[0]] == pytest.approx(
        sum(np.exp(own - total) for at, own in odds.items() if at[0] == sites[0])
    )
