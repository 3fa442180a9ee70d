"""Glycoforms, from a simulated run through the search to their tables, pictures and quantities."""

import json

import numpy as np
import polars as pl
import pyopenms
import pytest
from ideal import PROTON, WATER, fragments, residue_masses
from pyteomics.mass import Composition
from test_channels import TIME, TMT6, fine_envelope

import ionsearch
from ionsearch.formats.store.identified import read_search
from ionsearch.spectra.batch import PeakLists
from ionsearch.workflows.results.exhibits import annotated

HEXNAC, HEX, NEUAC = (Composition(formula=one) for one in ("C8H13NO5", "C6H10O5", "C11H17NO8"))
TMT, AMMONIA = 229.162932, Composition(formula="NH3")
PLAIN, N_LINKED, O_LINKED = "LVNELTEFAK", "AGFDNVTLEYHK", "HLVDEPQSLIEK"
# Peptide, the counts of HexNAc, Hex and NeuAc, an adduct, and the amounts in two samples.
FORMS = [
    (PLAIN, (0, 0, 0), Composition(), (1, 1)),
    (N_LINKED, (2, 5, 0), Composition(), (1, 3)),
    (N_LINKED, (4, 5, 2), Composition(), (2, 1)),
    (N_LINKED, (4, 5, 2), AMMONIA, (1, 0.5)),
    (O_LINKED, (1, 1, 1), Composition(), (1, 2)),
]
MANNOSE, SIALYLATED = "Glycan:HexNAc2Hex5", "Glycan:HexNAc4Hex5NeuAc2"
RATIOS = {
    PLAIN: 1,
    f"AGFDN[{MANNOSE}]VTLEYHK": 3,
    f"AGFDN[{SIALYLATED}]VTLEYHK": 0.5,
    f"{{Ammonium}}AGFDN[{SIALYLATED}]VTLEYHK": 0.5,
    f"{{Glycan:HexNAc1Hex1NeuAc1}}{O_LINKED}": 2,
}


def sugars(hexnac, hexose, neuac):
    return HEXNAC * hexnac + HEX * hexose + NEUAC * neuac


def fragment_mz(peptide, counts, tag):
    form = f"[+{tag}]-{peptide}[+{tag}]"
    mz, bare = [*np.concatenate(fragments(form))], residue_masses(form).sum() + WATER
    if any(counts):
        core = [(1, 0), (2, 0), (2, 1), (2, 2), (2, 3), (2, 4)] if peptide == N_LINKED else [(1, 0), (1, 1)]
        kept = [0, *(sugars(*part, 0).mass() for part in core)]
        mz += [(bare + mass) / z + PROTON for mass in kept for z in (1, 2)]
        mz += [138.055, 168.0655, 186.0761, 204.0867, 366.1395] + [274.0921, 292.1027] * bool(counts[2])
    return mz


def write_run(path, sample, tag=0.0, forms=FORMS):
    """With a tag, both samples are in the run, in its first two channels."""
    elution, scans, envelopes = np.exp(-0.5 * ((TIME - 60) / 6) ** 2), [], []
    for peptide, counts, adduct, amounts in forms:
        atoms = Composition(sequence=peptide) + sugars(*counts) + adduct
        (steps, shares), precursor = fine_envelope(atoms), (atoms.mass() + 2 * tag) / 3 + PROTON
        envelopes.append((precursor + steps / 3, 1e6 * amounts[sample] * shares[:, None] * elution))
        peaks = [(mz, 1000.0) for mz in fragment_mz(peptide, counts, tag)]
        peaks += [(mz, 500.0 * amount) for mz, amount in zip(TMT6.values(), amounts, strict=False) if tag]
        scans.append((60.5, precursor, *np.array(peaks).T))
    mz, heights = map(np.concatenate, zip(*envelopes, strict=True))
    scans += [(time, None, mz[own > 10], own[own > 10]) for time, own in zip(TIME, heights.T, strict=True)]
    experiment = pyopenms.MSExperiment()
    for number, (time, selected, *peaks) in enumerate(sorted(scans, key=lambda scan: scan[0]), 1):
        spectrum, precursor = pyopenms.MSSpectrum(), pyopenms.Precursor()
        (
            spectrum.setMSLevel(2 if selected else 1),
            spectrum.setRT(time),
            spectrum.setNativeID(f"scan={number}"),
        )
        spectrum.setType(pyopenms.SpectrumSettings.SpectrumType.CENTROID)
        spectrum.set_peaks(tuple(map(np.ascontiguousarray, peaks)))
        precursor.setMZ(selected or 0), precursor.setCharge(3)
        spectrum.setPrecursors([precursor] * bool(selected))
        spectrum.sortByPosition()
        experiment.addSpectrum(spectrum)
    pyopenms.MzMLFile().store(str(path), experiment)
    return path


def search(folder, runs, **settings):
    (fasta := folder / "p.fasta").write_text(f">P\nMK{PLAIN}{N_LINKED}{O_LINKED}\n")
    settings = ionsearch.SearchSettings(fdr=0.6, threads=1, detect=False, **settings)
    return ionsearch.search(runs, fasta, settings, out=folder / "out")


def quantify(out):
    return ionsearch.quantify(out, ionsearch.QuantifySettings(normalise=False, threads=1))


def ratios(table, name, first="a", second="b"):
    return dict(table.select(name, pl.col(second) / pl.col(first)).rows())


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("glycoforms")
    search(folder, [write_run(folder / f"{name}.mzML", n) for n, name in enumerate("ab")], glycans="n,o")
    return folder / "out"


def test_tables_list_sites_by_composition_and_say_where_the_site_is_unknown(out):
    sites, listed = (pl.read_csv(out / f"{name}.tsv", separator="\t") for name in ("sites", "modifications"))
    assert sites["position", "glycan", "psms"].rows() == [
        (17, "HexNAc(2)Hex(5)", 2),
        (17, "HexNAc(4)Hex(5)NeuAc(2)", 4),
    ]
    assert dict(listed["modification", "residues"].rows()) == {
        SIALYLATED: "N:4",
        MANNOSE: "N:2",
        "Glycan:HexNAc1Hex1NeuAc1": "unknown:2",
    }
    counts = {"psms": 8, "unsure_psms": 0, "unknown_site_psms": 2, "glycopeptides": 3, "compositions": 3}
    assert json.loads((out / "summary.json").read_text())["glycans"] == counts | {"sites": 1}


def test_label_free_ratios_of_glycoforms_and_a_protein_that_they_do_not_move(out):
    result = quantify(out)
    assert ratios(result.peptides, "peptidoform") == pytest.approx(RATIOS, rel=0.02)
    assert ratios(result.sites, "site") == pytest.approx(
        {f"P:N17[{MANNOSE}]": 3, f"P:N17[{SIALYLATED}]": 0.5}, rel=0.02
    )
    assert ratios(result.proteins, "protein") == pytest.approx({"P": 1}, rel=0.02)


def test_an_unsure_glycan_is_only_among_the_ions(out, tmp_path):
    psms = read_search(out).psms
    doubt = pl.when(pl.col("glycan") == "HexNAc(2)Hex(5)").then(0.9).otherwise("glycan_q_value")
    psms.with_columns(glycan_q_value=doubt).write_csv(tmp_path / "psms.tsv", separator="\t")
    for name in "summary.json", "settings.toml":
        (tmp_path / name).write_bytes((out / name).read_bytes())
    result, unsure = quantify(tmp_path), f"AGFDN[{MANNOSE}]VTLEYHK"
    assert set(RATIOS) - set(result.peptides["peptidoform"]) == {unsure}
    assert result.sites["modification"].to_list() == [SIALYLATED]
    assert result.ions.filter(peptidoform=unsure)["glycan_q_value"].to_list() == [0.9, 0.9]
    assert result.summary["unsure_peptidoforms"] == 1


def test_reporter_ratios_of_glycoforms(tmp_path):
    run = write_run(tmp_path / "a.mzML", 0, TMT, [form for form in FORMS if not form[2]])
    search(tmp_path, run, glycans="n,o", label="tmt")
    result = quantify(tmp_path / "out")
    assert ratios(result.sites, "modification", *result.design["sample"][:2]) == pytest.approx(
        {MANNOSE: 3, SIALYLATED: 0.5}, rel=0.02
    )


def test_plot_names_oxonium_and_y_ions(out, tmp_path):
    scan = read_search(out).psms.filter(run="a", glycan="HexNAc(2)Hex(5)")["scan"].item()
    picture = ionsearch.plot(out, scan, run="a", out=tmp_path / "one.svg").read_text(encoding="utf-8")
    for name in ">HexNAc<", ">Y+N2H3<", ">Y+N2H4<", ">y11<", "glycan q-value":
        assert name in picture


def test_the_report_draws_sites_and_lists_glycopeptides(out, browse):
    with browse(out / "report.html") as page:
        drawn = page.locator("section", has_text="Glycans by site").text_content()
        assert all(text in drawn for text in ("P N17", "N4H5A2", f"{O_LINKED}, site unknown"))
        assert page.locator("td", has_text="unknown, in P").count() == 1
        page.locator("#psms td", has_text=MANNOSE).first.click()
        assert "Y+N2H3" in page.locator("#psms .spectrum").text_content()


@pytest.mark.parametrize(("copies", "glycans", "is_told"), [(3, "", True), (1, "", False), (3, "n", False)])
def test_a_search_without_glycans_tells_of_many_oxonium_ions(tmp_path, copies, glycans, is_told):
    run = write_run(tmp_path / "a.mzML", 0, forms=FORMS * copies)
    notices = search(tmp_path, run, glycans=glycans).summary["notices"]
    assert any("80% of the spectra of a show the oxonium ions" in notice for notice in notices) == is_told


def test_b_and_y_ions_keep_at_most_a_hexnac_and_c_ions_the_whole_glycan(out):
    stored = read_search(out)
    form, (b, y) = "AAT[Glycan:HexNAc1Hex1]GGLK", fragments("AATGGLK")
    psm = stored.psms.head(1).with_columns(peptidoform=pl.lit(form), activation=pl.lit("EThcD"))
    whole, c = sugars(1, 1, 0).mass(), b + AMMONIA.mass()
    right = [c[1], b[2], b[2] + HEXNAC.mass(), c[2] + whole]
    mz = np.sort([*right, c[2], b[1] + HEXNAC.mass(), y[2] + HEXNAC.mass()])
    peaks = PeakLists.from_arrays([mz], [np.ones(len(mz))])
    ions = annotated(psm, peaks, stored.settings, stored.runs.values()).fragments
    assert np.sort(ions["mz"]) == pytest.approx(sorted(right))
