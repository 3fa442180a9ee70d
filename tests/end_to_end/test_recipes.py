"""The commands and designs of docs/recipes.md, taken from the page and run on simulated samples."""

import re
import shlex
from pathlib import Path

import numpy as np
import polars as pl
import pyopenms
import pytest
from ideal import PROTON, WATER, fragments, mgf_entry, residue_masses
from pyteomics.mass import Composition
from quant_benchmark import fine_envelope
from reporter_results import TMT6

from ionsearch.cli import main
from ionsearch.evaluation.simulation import Plant, simulate

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE = (DOCS / "recipes.md").read_text(encoding="utf-8")
RECIPES = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
RANDOM = np.random.default_rng(0)
PEPTIDES = ["".join(RANDOM.choice(list("ADEFGHLPQVW"), 6 + n % 5)) + "NAS" + "KR"[n % 2] for n in range(120)]
PROTEINS = {f"P{n}": "MK" + "".join(PEPTIDES[6 * n : 6 * n + 6]) for n in range(20)}
CHANGED = PEPTIDES[:6]  # those of P0


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("runs").mkdir()
    Path("proteins.fasta").write_text("".join(f">{name}\n{text}\n" for name, text in PROTEINS.items()))


def follow(title):
    """Runs a recipe's commands, and checks that the report has the headings that it names."""
    recipe = RECIPES[title]
    for design in re.findall(r"```csv\n(.*?)```", recipe, re.S):
        Path("design.csv").write_text(design)
    for command in "".join(re.findall(r"```sh\n(.*?)```", recipe, re.S)).splitlines():
        assert main([*shlex.split(command, comments=True)[1:], "--threads", "1"]) == 0
    headings = re.findall("<h2>(.*?)</h2>", Path("results/report.html").read_text(encoding="utf-8"))
    assert set() < set(re.findall(r"\*\*(.*?)\*\*", recipe)) <= set(headings)
    assert set(re.findall(r"`(\w+\.tsv)`", recipe)) <= {path.name for path in Path().glob("*/*.tsv")}


def table(name, folder="results"):
    return pl.read_csv(f"{folder}/{name}.tsv", separator="\t", infer_schema_length=None)


def write_mgf(name, entries):
    Path(f"runs/{name}.mgf").write_text("".join(entries))


def with_peaks(entry, peaks):
    return entry.replace("END", "".join(f"{mz} {height}\n" for mz, height in peaks) + "END")


def write_mzml(name, amounts):
    """One peptide elutes every 10 s. `amounts` has, for each, the amount of each of its peptidoforms."""
    times = np.arange(-30, 10 * len(amounts) + 30, 2.0)
    scans, mz, heights = [], [], []
    for number, (peptide, forms) in enumerate(zip(PEPTIDES, amounts, strict=True)):
        offsets, shares = fine_envelope(Composition(sequence=peptide))
        elution = np.exp(-0.5 * ((times - 10 * number) / 4) ** 2)
        for form, amount in forms.items():
            precursor = (residue_masses(form).sum() + WATER) / 2 + PROTON
            mz.append(precursor + offsets / 2)
            heights.append(1e6 * amount * shares[:, None] * elution)
        ions = np.concatenate(fragments(form))
        scans.append((10 * number + 0.5, ions, np.full(len(ions), 1000.0), precursor))
    for time, own in zip(times, np.concatenate(heights).T, strict=True):
        scans.append((time, np.concatenate(mz)[own > 10], own[own > 10], None))
    experiment = pyopenms.MSExperiment()
    for number, (time, places, own, isolated) in enumerate(sorted(scans, key=lambda scan: scan[0]), 1):
        spectrum = pyopenms.MSSpectrum()
        spectrum.setMSLevel(2 if isolated else 1)
        spectrum.setRT(time + 60), spectrum.setNativeID(f"scan={number}")
        spectrum.setType(pyopenms.SpectrumSettings.SpectrumType.CENTROID)
        spectrum.set_peaks((places, own)), spectrum.sortByPosition()
        if isolated:
            precursor = pyopenms.Precursor()
            precursor.setMZ(isolated), precursor.setCharge(2)
            spectrum.setPrecursors([precursor])
        experiment.addSpectrum(spectrum)
    pyopenms.MzMLFile().store(f"runs/{name}.mzML", experiment)


def assert_only_the_first_protein_changed_fourfold():
    changes = table("differential").filter(level="protein").sort("q_value")
    assert changes.height == len(PROTEINS)
    assert changes.filter(pl.col("q_value") < 0.01)["feature"].to_list() == ["P0"]
    assert changes["log2_fold_change"][0] == pytest.approx(2, abs=0.2)


def test_a_plain_digest():
    noise = np.random.default_rng(1)
    for name, fold in ("wt_1", 1), ("wt_2", 1), ("ko_1", 4), ("ko_2", 4):
        forms = [one.replace("N", "N[Deamidated]", n % 6 == 5) for n, one in enumerate(PEPTIDES)]
        write_mzml(name, [{one: noise.lognormal(0, 0.05) * fold ** (one in CHANGED)} for one in forms])
    follow("A plain digest")
    assert table("modifications").select("modification", "peptides").row(0) == ("Deamidated", 20)
    assert_only_the_first_protein_changed_fourfold()


def test_phosphate_enriched():
    forms = [one.replace("S", "S[Phospho]") for one in PEPTIDES]
    forms += [one.replace("N", "N[Deamidated]") for one in forms[:20]]
    write_mgf("run", (mgf_entry(form, title=n) for n, form in enumerate(forms)))
    follow("Phosphate-enriched")
    sites = table("sites").filter(pl.col("site_q_value") <= 0.01, modification="Phospho")
    assert set(sites.select("protein", "position").rows()) == {
        (name, found.end()) for name, text in PROTEINS.items() for found in re.finditer("S", text)
    }
    assert table("modifications")["modification"].to_list() == ["Deamidated"]


def test_tmt():
    noise, entries = np.random.default_rng(2), []
    for number, one in enumerate(PEPTIDES):
        heights = noise.lognormal(7, 0.05, 6) * np.repeat([1, 4 if one in CHANGED else 1], 3)
        entry = mgf_entry("[TMT6plex]-" + one.replace("K", "K[TMT6plex]"), title=number)
        entries.append(with_peaks(entry, zip(TMT6.values(), heights, strict=True)))
    write_mgf("plex", entries)
    follow("TMT")
    assert_only_the_first_protein_changed_fourfold()


def test_silac():
    heavy = {"K": "[Label:13C(6)15N(2)]", "R": "[Label:13C(6)15N(4)]"}
    write_mzml("run", [{one: 1, one + heavy[one[-1]]: 3} for one in PEPTIDES])
    follow("SILAC")
    ratios = table("ratios").filter(level="protein")
    assert ratios["ratio"].to_list() == pytest.approx([3] * len(PROTEINS), rel=0.1)
    assert ratios["normalised_ratio"].median() == pytest.approx(1, rel=0.05)
    (mapped,) = re.findall(r"`ratios.tsv` \| (.*)", (DOCS / "coming-from.md").read_text(encoding="utf-8"))
    assert set(re.findall(r"`(\w+)`", mapped)) <= set(ratios.columns)


def test_hla_peptides():
    ligands = {text[start : start + 9] for text in PROTEINS.values() for start in range(4, 60, 9)}
    write_mgf("run", (mgf_entry(one, title=one) for one in sorted(ligands)))
    follow("HLA peptides")
    assert set(table("peptides")["peptide"]) == ligands


def test_glycopeptides():
    hexnac, hexose, entries = 203.079373, 162.052824, []
    for number, one in enumerate(PEPTIDES):
        bare = residue_masses(one).sum() + WATER + PROTON
        y_ions = [bare, bare + hexnac, *(bare + 2 * hexnac + count * hexose for count in range(4))]
        entry = mgf_entry(one, precursor_error=2 * hexnac + 5 * hexose, charge=3, title=number)
        entries.append(with_peaks(entry, ((mz, 3000) for mz in [138.055, 204.0867, 366.1395, *y_ions])))
    write_mgf("run", entries)
    follow("Glycopeptides")
    sure = table("psms").filter(pl.col("glycan_q_value") <= 0.01)
    assert sure["glycan"].to_list() == ["HexNAc(2)Hex(5)"] * len(PEPTIDES)


def test_intact_proteins():
    blocks = []
    for scan, text in enumerate(list(PROTEINS.values())[:5]):
        form = text[10:]
        whole, ions = residue_masses(form).sum() + WATER, np.concatenate(fragments(form)) - PROTON
        blocks += ["BEGIN IONS", f"ID={scan}", f"SCANS={scan}", "ACTIVATION=HCD", "PRECURSOR_CHARGE=10"]
        blocks += [f"PRECURSOR_MZ={whole / 10 + PROTON}", f"PRECURSOR_MASS={whole}"]
        blocks += [*(f"{one}\t1000\t3" for one in ions), "END IONS"]
    Path("runs/run_ms2.msalign").write_text("\n".join(blocks) + "\n")
    follow("Intact proteins")
    found = table("proteoforms").select("protein", "first_residue", "is_validated")
    assert sorted(found.rows()) == [(f"P{n}", 11, False) for n in range(5)]


def test_no_database():
    sample = simulate([Plant("unmodified", 400)], proteins=40)
    kept = sample.fasta[: sample.fasta.index(">SIM0021")]
    Path("proteins.fasta").write_text(kept)
    write_mgf("run", [sample.mgf])
    follow("No database")
    truth = sample.truth.select("spectrum_id", planted=pl.col("peptide").str.replace_all("I", "L"))
    readings = table("denovo", "readings").join(truth, on="spectrum_id")
    right = readings.filter(pl.col("peptide") == pl.col("planted"))
    confident = set(right.filter(pl.col("probability") >= 0.9)["peptide"])
    absent = {one for one in confident if one not in kept.replace("\n", "").replace("I", "L")}
    report = Path("results/report.html").read_text(encoding="utf-8")
    section = report.split("<h2>De novo readings in no protein</h2>")[1].split("</section>")[0]
    listed = set(re.findall(r"<tr>\s*<td[^>]*>(\w+)", re.sub(r"\[.*?\]", "", section)))
    assert right.height >= 130  # 142 of the 400
    assert set() < absent == listed & confident < confident
