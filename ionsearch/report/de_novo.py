"""The report's list of confident de novo readings that match no protein."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from ionsearch.report.page import Section, Table, cell, shortened
from ionsearch.tables.de_novo import IS_IN_NO_PROTEIN, confident_readings, wrong_species

MOST_LISTED = 100  # a guess at what is still read
TITLE = "De novo readings in no protein"
HEADINGS = ["Reading", "Probability", "Spectra", "Run", "Best", "Nearest protein", "Shared", "Accepted PSM"]


def de_novo_section(readings: pl.DataFrame, psms: pl.DataFrame, counts: Mapping[str, Any]) -> Section:
    absent = confident_readings(readings, psms).filter(IS_IN_NO_PROTEIN)
    listed = absent.sort(pl.col("psm").is_not_null(), maintain_order=True).head(MOST_LISTED)
    sentences = [
        f"Peptides read with a probability of {counts['least_probability']:g} or more: "
        f"{counts['confident_peptides']:,}. In no protein of the FASTA, with I as L: {absent.height:,}.",
        *wrong_species(counts),
    ]
    if absent.is_empty():
        return Section(TITLE, " ".join(sentences), is_wide=True)
    sentences.append(
        "“Best” is the best spectrum, and “Shared” is the longest stretch of residues that the nearest "
        "protein has too. A reading beside an accepted PSM is often that peptide, misread or modified."
    )
    if absent.height > MOST_LISTED:
        sentences.append(f"The first {MOST_LISTED} are shown; denovo.tsv has all.")
    rows = [
        [
            row["peptidoform"],
            cell(row["probability"], ".2f"),
            cell(row["spectra"]),
            shortened(row["run"], 24),
            shortened(row["spectrum_id"], 24) if row["scan"] is None else str(row["scan"]),
            shortened(row["nearest_protein"] or "", 40),
            f"{row['shared_residues']} of {len(row['peptide'])}" if row["shared_residues"] else "",
            row["psm"] or "",
        ]
        for row in listed.iter_rows(named=True)
    ]
    return Section(TITLE, " ".join(sentences), table=Table(HEADINGS, rows), is_wide=True)
