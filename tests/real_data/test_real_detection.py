"""Real runs with no flag, and real library spectra with another preparation planted in them."""

import re

import pytest
from summaries import changed

import ionsearch
from ionsearch import SearchSettings
from ionsearch.chemistry.labels import LABELS, parse_label
from ionsearch.chemistry.masses import PROTON
from ionsearch.core.journal import QuietJournal
from ionsearch.evaluation.planting import shifted
from ionsearch.formats.libraries.library import read_library


@pytest.mark.parametrize(
    ("runs", "species", "expected", "enrichment"),
    [
        ("runs/other/yeast_etd.mzML.gz", "yeast", {"enzyme": "lys-c"}, None),
        ("library/phospho.mgf.gz", "human", {}, "Phospho"),
    ],
)
def test_real_runs_are_told_apart(shared, runs, species, expected, enrichment):
    result = ionsearch.search(shared / "data" / runs, shared / f"data/fasta/{species}.fasta.gz")
    assert changed(result.summary) == expected
    assert result.summary["detected"].get("enrichment", {}).get("value") == enrichment


def test_the_false_matches_of_an_open_search_are_no_sign_of_trypsin(shared):
    data = shared / "data"
    result = ionsearch.search(data / "runs/other/nontryptic.mgf.gz", data / "fasta/human.fasta.gz")
    assert result.summary["detected"] == {}
    assert any(notice.startswith("The enzyme is unclear") for notice in result.summary["notices"])


def prepared(spectrum, number, label, is_alkylated):
    """As an entry of an MGF file. The library's own cysteines are alkylated in some spectra only."""
    isobaric, _, channels = parse_label(label)
    tag = LABELS[isobaric].whole_tag - PROTON if isobaric else 0.0
    for site, residue in enumerate(spectrum.peptide):
        places = [residue, "N-term"][: 1 + (site == 0)]
        gain = tag * sum(place in ("K", "N-term") for place in places)
        gain += sum(map(channels[number % len(channels)].gain_at, places)) if channels else 0.0
        gain += 57.021464 * is_alkylated - spectrum.shifts[site] if residue == "C" else 0.0
        spectrum = shifted(spectrum, site, gain) if abs(gain) > 0.01 else spectrum
    peaks = [*zip(spectrum.mz, spectrum.intensity, strict=True)]
    peaks += [(mz, spectrum.intensity.max()) for mz in LABELS[isobaric].reporters.values()] if tag else []
    lines = "".join(f"{mz:.5f} {height:g}\n" for mz, height in peaks)
    mz = spectrum.precursor_mass / spectrum.charge + PROTON
    return f"BEGIN IONS\nTITLE={number}\nPEPMASS={mz:.5f}\nCHARGE={spectrum.charge}+\n{lines}END IONS\n"


@pytest.mark.parametrize(
    "flags",
    [
        *({"label": label} for label in ("itraq4", "silac", "dimethyl", "15n")),
        {"enzyme": "lys-c"},
        {"fixed_mods": "none"},
    ],
    ids=lambda flags: next(iter(flags.values())),
)
def test_no_flag_finds_what_the_right_flags_do(shared, tmp_path, flags):
    library = read_library(shared / "data/library/test.mgf.gz", QuietJournal())
    library = [one for one in library if re.search("K$" if "enzyme" in flags else "[KR]$", one.peptide)][::2]
    run, fasta = tmp_path / "run.mgf", tmp_path / "peptides.fasta"
    label, is_alkylated = flags.get("label", ""), "fixed_mods" not in flags
    run.write_text("".join(prepared(one, number, label, is_alkylated) for number, one in enumerate(library)))
    fasta.write_text("".join(f">P{number}\nMGGK{one.peptide}GG\n" for number, one in enumerate(library)))
    databases = [fasta, shared / "data/fasta/ecoli.fasta.gz"]
    detected = ionsearch.search(run, databases)
    assert [*changed(detected.summary).values()] == [*flags.values()]
    assert detected.psms.equals(ionsearch.search(run, databases, SearchSettings(**flags)).psms)
    assert detected.summary["psms"] > 0.85 * len(library)
