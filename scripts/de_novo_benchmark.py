"""Measure de novo reading on the yardstick's `labelled` set, and time it beside an open search."""

import argparse
import gzip
import re
import sys
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
from yardstick import DATA, HUMAN, ROOT, Bench, measure

from ionsearch.chemistry.masses import RESIDUE_MASSES, RESIDUES
from ionsearch.formats.tables import read_table
from ionsearch.matching.de_novo.lessons import right_residues

LIBRARY = DATA / "library/test.mgf.gz"


def masses_of(peptide: str) -> np.ndarray:
    return RESIDUE_MASSES[[RESIDUES.index(residue) for residue in peptide]]


def judged(readings: Path, labelled: Path) -> pl.DataFrame:
    """A row for each spectrum, with its `source` in the library, `is_right` and `right_residues`."""
    truth = pl.read_csv(labelled / "truth.tsv", separator="\t").select("spectrum_id", true="peptide")
    rows = truth.join(read_table(readings), on="spectrum_id", how="left")
    rows = rows.with_columns(pl.col("true").str.replace_all("I", "L"), pl.col("peptide").fill_null(""))
    right = [
        right_residues(masses_of(read), masses_of(true)).sum()
        for read, true in rows["peptide", "true"].rows()
    ]
    return rows.with_columns(
        is_right=pl.col("peptide") == pl.col("true"),
        right_residues=pl.Series(right, dtype=pl.Int64),
        source=pl.col("true").replace_strict(_sources(), default="other"),
    )


def _sources() -> dict[str, str]:
    entries = re.findall(r"TITLE=([^.\n]+).*?SEQ=(\S+)", gzip.decompress(LIBRARY.read_bytes()).decode(), re.S)
    return {
        re.sub(r"\[.*?\]|[^A-Z]", "", text).replace("I", "L"): source for source, text in reversed(entries)
    }


def figures(rows: pl.DataFrame) -> pl.DataFrame:
    is_sure = pl.col("probability") >= 0.9
    return (
        pl.concat([rows.with_columns(source=pl.lit("all")), rows])
        .group_by("source")
        .agg(
            spectra=pl.len(),
            peptides=pl.col("is_right").mean(),
            residues=pl.col("right_residues").sum() / pl.col("true").str.len_chars().sum(),
            sure=is_sure.sum(),
            sure_right=pl.col("is_right").filter(is_sure).sum(),
        )
        .sort("spectra", descending=True)
    )


def main(bench: Bench) -> None:
    labelled, human = (
        bench.make("labelled", "labelled", LIBRARY, *HUMAN),
        bench.make("database", "human.fasta", *HUMAN),
    )
    spectra, out = labelled / "spectra.mgf", bench.work / "denovo"
    commands = {
        "denovo": [sys.executable, "-m", "ionsearch", "denovo", spectra, "--out", out, "--threads", 2],
        "search": [*bench.command("ionsearch", [spectra], human), "--threads", 2],
    }
    seconds = [[measure(command)[0] for command in commands.values()] for _ in range(4)][
        1:
    ]  # the first compiles
    print(
        {name: round(median(own), 2) for name, own in zip(commands, zip(*seconds, strict=True), strict=True)}
    )
    print(figures(judged(out / "denovo.tsv", labelled)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=ROOT / "build" / "yardstick")
    parser.add_argument(
        "--python", type=Path, help="of an environment that already has the yardstick's needs"
    )
    args = parser.parse_args()
    main(Bench(args.work, args.python))
