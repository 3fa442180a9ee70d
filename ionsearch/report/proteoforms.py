"""The report's table of proteoforms."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from ionsearch.report.page import Section, Table, cell, shortened

MOST_LISTED = 500  # a guess at what keeps the page small

HEADINGS = ["Protein", "Residues", "Modifications", "Mass", "Spectra", "Best", "q-value", "Validated"]


def proteoform_cells(row: Mapping[str, Any], name: str) -> list[str]:
    """Under the HEADINGS, with `name` for its protein."""
    return [
        "decoy" if row["is_decoy"] else shortened(name, 40),
        f"{row['first_residue']}-{row['last_residue']}",
        shortened((row["modifications"] or "").replace(";", ", "), 44),
        cell(row["theoretical_mass"], ".2f"),
        cell(row["spectra"]),
        shortened(row["spectrum_id"], 24) if row["scan"] is None else str(row["scan"]),
        cell(row["q_value"], ".2g"),
        "yes" if row["is_validated"] else "no",
    ]


def caveat(proteoforms: pl.DataFrame, fdr: float) -> str:
    if proteoforms["is_validated"].any() or proteoforms.is_empty():
        return ""
    return f"NOT VALIDATED: these are the best matches, but no proteoform reaches {100 * fdr:g}% FDR."


def proteoform_section(proteoforms: pl.DataFrame, fdr: float) -> Section:
    if proteoforms.is_empty():
        return Section("Proteoforms", "None was accepted.", is_wide=True)
    rows = [
        [
            *proteoform_cells(row, row["protein"]),
            row["ambiguity_level"],
            shortened(row["description"].split(" OS=")[0], 30),
        ]
        for row in proteoforms.head(MOST_LISTED).iter_rows(named=True)
    ]
    left_out = f" The best {MOST_LISTED} are shown; proteoforms.tsv has all." * (
        proteoforms.height > len(rows)
    )
    return Section(
        "Proteoforms",
        f"{caveat(proteoforms, fdr)} Residues count as in the protein, and “Best” is the best spectrum. "
        "Level 1 has no ambiguity. In 2A a modification's place is unsure, in 2B its identity, in 2C the "
        f"sequence and in 2D the gene; levels 3 to 5 have two to four of these.{left_out}",
        table=Table([*HEADINGS, "Level", "Description"], rows),
        is_wide=True,
    )
