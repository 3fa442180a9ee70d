"""How surely declared phosphates are placed. The spectra's own peptides are added to the human database.

alanine  search real phosphopeptides with alanine declared too, where any phosphate is wrong
planted  plant one to three phosphates in library spectra, and compare the claimed error with the measured one
crux     search ten real phosphopeptides, and compare the sites with those of Crux
"""

import argparse
import gzip
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl
from library_benchmarks import DATA, PHOSPHATE, is_searchable, mgf_entry
from pyteomics import pepxml

import ionsearch
from ionsearch.chemistry.localisation import with_probability
from ionsearch.chemistry.placed import Declared, placed_tags
from ionsearch.core.frames import SEQUENCE
from ionsearch.core.journal import Journal
from ionsearch.evaluation.planting import MIXED_SHARE, THINNED_SHARE, shifted
from ionsearch.formats.libraries.library import read_library
from ionsearch.predict.library import Annotated, mix, thin

PHOSPHATES = (0.6, 0.3, 0.1)  # the shares of peptides with one, two and three; a guess at an enriched sample
BANDS = (0.5, 0.75, 0.95, 0.99)


def search(data: Path, run: Path, peptides: Iterable[str], residues: str = "STY") -> ionsearch.SearchResult:
    """Each peptide that human lacks becomes a protein of that name, so that no site is listed twice."""
    human = data / "fasta/human.fasta.gz"
    with gzip.open(human, "rt") as file:
        text = "".join("\n" if line.startswith(">") else line.strip() for line in file).replace("I", "L")
    absent = sorted(one for one in set(peptides) if one.replace("I", "L") not in text)
    settings = ionsearch.SearchSettings(
        variable_mods=["Oxidation@M", f"Phospho@{residues}"], max_variable_mods=3
    )
    with tempfile.TemporaryDirectory() as name:
        (added := Path(name) / "added.fasta").write_text("".join(f">{one}\nK{one}\n" for one in absent))
        return ionsearch.search(run, [human, added] if absent else human, settings)


def phosphosites(result: ionsearch.SearchResult) -> pl.DataFrame:
    """The rows of sites.tsv, but only once where several protein groups hold the peptide."""
    sites = result.sites.filter(pl.col("psms") > 0, modification="Phospho")
    return sites.unique(["peptidoform", "peptide_site"], keep="first", maintain_order=True)


def phosphates(psms: pl.DataFrame) -> pl.DataFrame:
    """A row for each phosphate of each PSM, with its `probability`."""
    tags = placed_tags(psms["peptidoform"].unique(), Declared()).filter(tag="Phospho")
    return with_probability(psms.join(tags, on="peptidoform"), Declared())


def alanine(data: Path) -> dict[str, int]:
    run = data / "library/phospho.mgf.gz"
    sites = phosphosites(search(data, run, (one.peptide for one in read_library(run, Journal())), "STYA"))
    counts = {}
    for name, some in {
        "sites": sites,
        "probable": sites.filter(pl.col("site_probability") >= 0.95),
        "passing": sites.filter(pl.col("site_q_value") <= 0.01),
    }.items():
        counts |= {name: some.height, f"{name} on alanine": some.filter(residue="A").height}
    return counts


def plant(library: list[Annotated], seed: int) -> list[Annotated]:
    """Some spectra are also mixed with another, or lose peaks."""
    random, spectra = np.random.default_rng(seed), []
    for spectrum in library:
        free = [at for at, residue in enumerate(spectrum.peptide) if residue in "STY"]
        for at in random.permutation(free)[: 1 + random.choice(len(PHOSPHATES), p=PHOSPHATES)]:
            spectrum = shifted(spectrum, int(at), PHOSPHATE)
        if random.random() < MIXED_SHARE:
            spectrum = mix(spectrum, library[int(random.integers(len(library)))], random)
        spectra.append(thin(spectrum, random) if random.random() < THINNED_SHARE else spectrum)
    return spectra


def planted(data: Path, seed: int) -> pl.DataFrame:
    """The sites, each with `is_wrong`: whether none of the spectra that give it had a phosphate there."""
    library = list(filter(is_searchable, read_library(data / "library/test.mgf.gz", Journal())))
    spectra = plant(library, seed)
    with tempfile.TemporaryDirectory() as name:
        run = Path(name) / "planted.mgf"
        run.write_text("".join(mgf_entry(title, one, []) for title, one in enumerate(spectra)))
        result = search(data, run, (one.peptide for one in library))
    claims = phosphates(result.psms).with_columns(SEQUENCE)
    is_right = [
        has_phosphate(spectra[int(title)], sequence, place)
        for title, sequence, place in claims["spectrum_id", "sequence", "place"].iter_rows()
    ]
    site = ["sequence", "peptide_site"]
    verdicts = (
        claims.with_columns(is_right=pl.Series(is_right)).group_by(site).agg(is_wrong=~pl.any("is_right"))
    )
    count = pl.col("peptidoform").str.count_matches("[Phospho]", literal=True)
    sequences = claims.select("peptidoform", "sequence").unique()
    return (
        phosphosites(result)
        .join(sequences, on="peptidoform")
        .join(verdicts, on=site)
        .with_columns(has_choice=pl.col("sequence").str.count_matches("[STY]") > count)
    )


def has_phosphate(spectrum: Annotated, sequence: str, place: int) -> bool:
    """A wrong peptide has none. A truncated one is judged by the residues that it has."""
    start = spectrum.peptide.replace("I", "L").find(sequence)
    return start >= 0 and bool(np.isclose(spectrum.shifts[start + place - 1], PHOSPHATE))


def print_errors(sites: pl.DataFrame) -> None:
    probability, q_value = pl.col("site_probability"), pl.col("site_q_value")
    edges = zip((0, *BANDS), (*BANDS, np.inf), strict=True)
    choices = {
        **{f"q-value up to {q:.0%}": q_value <= q for q in (0.01, 0.05)},
        "q-value up to 1%, with a choice of sites": (q_value <= 0.01) & pl.col("has_choice"),
        **{f"probability from {low}": probability.is_between(low, high, "left") for low, high in edges},
    }
    print("| sites | count | wrong | claimed by `site_probability` |\n| --- | --- | --- | --- |")
    for name, is_chosen in choices.items():
        if (some := sites.filter(is_chosen)).height:
            wrong, claimed = some.select(pl.col("is_wrong").sum(), 1 - probability.mean()).row(0)
            print(f"| {name} | {some.height:,} | {wrong} ({wrong / some.height:.1%}) | {claimed:.1%} |")


def crux(data: Path) -> pl.DataFrame:
    """Crux's phosphates, each with our PSM and the `probability` that we give it if we chose it too."""
    with gzip.open(data / "engines/phospho_crux.pep.xml.gz") as file:
        theirs = [
            {"scan": query["start_scan"], "peptide": hit["peptide"], "place": change["position"]}
            for query in pepxml.read(file, use_index=False)
            for hit in query["search_hit"][:1]
            for change in hit["modifications"]
            if hit["peptide"][change["position"] - 1] in "STY"
        ]
    psms = search(data, data / "runs/other/phospho.mzML.gz", ()).psms.filter(rank=1)
    ours = phosphates(psms).select("scan", "peptide", "place", "probability")
    return (
        pl.DataFrame(theirs)
        .join(ours, on=["scan", "peptide", "place"], how="left")
        .join(psms.select("scan", "peptidoform", "site_probabilities"), on="scan", how="left")
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["alanine", "planted", "crux"])
    parser.add_argument("--seeds", type=int, default=5, help="how many plantings to pool")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of public data")
    arguments = parser.parse_args()
    if arguments.what == "planted":
        print_errors(pl.concat(planted(arguments.data, seed) for seed in range(arguments.seeds)))
    elif arguments.what == "alanine":
        print(alanine(arguments.data))
    else:
        print(crux(arguments.data).write_csv(separator="\t"))
