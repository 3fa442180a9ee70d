"""Plant glycans on library spectra, and compare the claimed errors with the measured ones.

The database holds the planted peptides, and proteins of an archaeon as entrapment.
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from library_benchmarks import DATA, is_searchable, mgf_entry

import ionsearch
from ionsearch.chemistry.glycans import Glycan, Linkage
from ionsearch.core.journal import Journal
from ionsearch.evaluation.glycan_planting import SAMPLES, PlantedGlycans, plant_glycans
from ionsearch.formats.libraries.library import read_library
from ionsearch.formats.proteins.fasta import read_proteins

TRAP_PROTEINS = 2000
BANDS = (0, 0.5, 0.75, 0.95, 0.99, np.inf)
# What a claim has more than the truth, once or several times, either way.
CONFUSIONS = {"2 Fuc / NeuAc": Glycan(fuc=2, neuac=-1), "NeuAc Hex / NeuGc Fuc": Glycan(0, 1, -1, 1, -1)}


def write_inputs(folder: Path, data: Path, planted: list[PlantedGlycans], traps: int) -> tuple[Path, Path]:
    run, fasta = folder / "planted.mgf", folder / "planted.fasta"
    scans = (
        mgf_entry(2 * n + at, scan, []) for n, one in enumerate(planted) for at, scan in enumerate(one.scans)
    )
    run.write_text("".join(scans))
    listed = sorted({one.scans[0].peptide for one in planted if one.kind != "absent peptide"})
    foreign = read_proteins([data / "fasta/archaea.fasta.gz"], Journal(), "rev_").sequences[:traps]
    fasta.write_text(
        "".join(f">known{n}\nK{one}\n" for n, one in enumerate(listed))
        + "".join(f">trap{n}\n{one}\n" for n, one in enumerate(foreign))
    )
    return run, fasta


def measure(
    data: Path,
    linkage: Linkage,
    sample: str,
    seed: int,
    spectra: int | None = None,
    traps: int = TRAP_PROTEINS,
) -> tuple[int, pl.DataFrame]:
    """How many glycopeptides could be found, and a verdict on each accepted one, once for each precursor."""
    library = list(filter(is_searchable, read_library(data / "library/test.mgf.gz", Journal())))[:spectra]
    planted = plant_glycans(library, linkage, SAMPLES[sample], seed)
    settings = ionsearch.SearchSettings(glycans=linkage.name.lower(), detect=False, threads=1)
    with tempfile.TemporaryDirectory() as name:
        psms = ionsearch.search(*write_inputs(Path(name), data, planted, traps), settings).psms
    psms = psms.filter(match_type="glycan").with_columns(precursor=pl.col("spectrum_id").cast(int) // 2)
    psms = psms.sort("glycan_q_value").unique("precursor", keep="first", maintain_order=True)
    verdicts = [judge(psm, planted[psm["precursor"]]) for psm in psms.iter_rows(named=True)]
    return sum(one.kind == "listed" for one in planted), pl.DataFrame(verdicts, infer_schema_length=None)


def judge(psm: dict, truth: PlantedGlycans) -> dict:
    claimed = Glycan.of_tag("Glycan:" + re.sub("[()]", "", psm["glycan"]))
    excess = np.subtract(claimed, truth.total)
    has_peptide = psm["peptide"].replace("I", "L") == truth.scans[0].peptide.replace("I", "L")
    is_right = not excess.any() and truth.kind != "unlisted glycan"
    confusions = {
        name: any((excess == times * np.array(step)).all() for times in (-2, -1, 1, 2))
        for name, step in CONFUSIONS.items()
    }
    sites = [
        {"probability": float(chance), "is_wrong": truth.glycans.get(int(place) - 1) != Glycan.of_tag(tag)}
        for place, tag, chance in re.findall(
            r"(\d+)\[(Glycan:\w+)\]:([^;]+)", psm["site_probabilities"] or ""
        )
        if has_peptide and is_right and len(re.findall("[ST]", psm["peptide"])) > 1
    ]
    return {
        **{name: psm[name] for name in ("glycan_q_value", "peptidoform")},
        "truth": f"{truth.scans[0].peptide} {truth.total}",
        "kind": truth.kind,
        "has_peptide": has_peptide,
        "is_right": is_right,
        "is_trap": "known" not in psm["proteins"],
        **confusions,
        "sites": sites,
    }


def glycan_errors(findable: int, verdicts: pl.DataFrame, q_value: float) -> dict[str, int]:
    passing, is_wrong = verdicts.filter(pl.col("glycan_q_value") <= q_value), ~pl.col("is_right")
    return passing.select(
        planted=findable,
        found=(pl.col("is_right") & pl.col("has_peptide")).sum(),
        passing=pl.len(),
        wrong=is_wrong.sum(),
        unlisted=(pl.col("kind") == "unlisted glycan").sum(),
        **{name: pl.col(name).sum() for name in CONFUSIONS},
        wrong_peptides=(~pl.col("has_peptide")).sum(),
        traps=pl.col("is_trap").sum(),
    ).row(0, named=True)


def site_errors(verdicts: pl.DataFrame) -> pl.DataFrame:
    """Of every site that is listed, on right glycopeptides with a choice of sites."""
    sites = verdicts["sites"].explode().drop_nulls().struct.unnest()
    band = pl.Series(BANDS, dtype=pl.Float64)[np.digitize(sites["probability"], BANDS) - 1]
    return (
        sites.group_by(probability_from=band)
        .agg(sites=pl.len(), wrong=pl.mean("is_wrong"), claimed=1 - pl.mean("probability"))
        .sort("probability_from")
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("linkage", choices=["n", "o"])
    parser.add_argument("--seeds", type=int, default=1, help="how many plantings of each sample to pool")
    parser.add_argument("--spectra", type=int, help="how many library spectra to use; all by default")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of public data")
    arguments = parser.parse_args()
    linkage, rows, every = Linkage[arguments.linkage.upper()], [], []
    for number, sample in enumerate(SAMPLES):
        seeds = range(number, len(SAMPLES) * arguments.seeds, len(SAMPLES))
        counts, parts = zip(
            *(measure(arguments.data, linkage, sample, seed, arguments.spectra) for seed in seeds),
            strict=True,
        )
        every.append(pl.concat(parts, how="vertical_relaxed"))
        rows += [
            {"sample": sample, "q": q} | glycan_errors(sum(counts), every[-1], q) for q in (0.01, 0.05, 1.0)
        ]
    print(pl.DataFrame(rows).write_csv(separator="\t"))
    if linkage == Linkage.O:
        print(site_errors(pl.concat(every)).write_csv(separator="\t", float_precision=3))
