"""Quantification, from a search's result to what changed between conditions."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ionsearch import __version__
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.msstats import msstats_table
from ionsearch.formats.store.identified import PSMS
from ionsearch.formats.store.results import REPORT, OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.text import read_text
from ionsearch.quant.differential import MIN_REPLICATES
from ionsearch.quant.features import levels_of
from ionsearch.quant.rollup import max_lfq, total
from ionsearch.quant.tables import differential_table, sample_values, wide_table
from ionsearch.report.quantities import with_quantities
from ionsearch.settings import QuantifySettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.quantify.ions import COUNT, measure, result_folder

FORMAT_VERSION = 1
SUMMARY, SETTINGS = "quant_summary.json", "quant_settings.toml"
TABLES = {
    "peptides": "peptide_quant.tsv",
    "proteins": "protein_quant.tsv",
    "sites": "site_quant.tsv",
    "sites_vs_proteins": "site_vs_protein.tsv",
    "differential": "differential.tsv",
    "msstats": "msstats.csv",
    "ions": "ion_quant.tsv",
    "reporters": "reporters.tsv",
}


@dataclass(frozen=True)
class QuantResult:
    """The tables of docs/quantification.md. `design["sample"]` names their columns of values."""

    peptides: pl.DataFrame
    proteins: pl.DataFrame
    sites: pl.DataFrame
    sites_vs_proteins: pl.DataFrame
    differential: pl.DataFrame | None  # needs two conditions
    msstats: pl.DataFrame | None  # needs a design and intensities
    ions: pl.DataFrame
    reporters: pl.DataFrame | None  # needs a label
    design: pl.DataFrame  # sample, run, channel, condition, replicate, fraction, mixture
    summary: dict[str, Any]


def quantify(
    results: FilePaths,
    settings: QuantifySettings | None = None,
    *,
    design: FilePath | None = None,
    spectra: FilePaths = (),
    out: FilePath | None = None,
    journal: Journal | None = None,
) -> QuantResult:
    """Quantify a result folder, or FragPipe's psm.tsv files. With `out`, add the tables to that folder."""
    settings, journal = settings or QuantifySettings(), journal or Journal()
    given = as_paths(results), None if design is None else Path(design), as_paths(spectra)
    if out is None:
        return _quantify(*given, settings, journal)
    searched = result_folder(given[0])
    with OutputFolder(out, [*TABLES.values(), REPORT, SUMMARY, SETTINGS], keep_earlier=True) as folder:
        result = _quantify(*given, settings, journal)
        for field, name in TABLES.items():
            if (table := getattr(result, field)) is not None:
                folder.table(name, table)
        # The folder's own page, if it holds a search; and otherwise that of the search that is quantified.
        home = Path(out) if (Path(out) / PSMS).is_file() else searched
        page = read_text(home / REPORT) if home and (home / REPORT).is_file() else None
        found = result.proteins, result.peptides, result.differential
        folder.text(REPORT, with_quantities(page, *found, result.summary))
        folder.json(SUMMARY, result.summary)
        folder.text(SETTINGS, settings_text(settings))
    return result


def _quantify(
    paths: list[Path],
    design_file: Path | None,
    spectra: list[Path],
    settings: QuantifySettings,
    journal: Journal,
) -> QuantResult:
    psms, groups, search, design, ions, reporters, quantity = measure(
        paths, design_file, spectra, settings, journal
    )
    combine = total if quantity == COUNT else max_lfq
    with journal.stage("Rolling up and testing"):
        levels = levels_of(psms, groups, search, settings.min_site_probability)
        values, samples = sample_values(ions, design, levels, combine), design["sample"]
        is_compared = design_file is not None and _can_compare(design, journal)
        differential = differential_table(ions, design, levels, values, combine) if is_compared else None
        owned = ions.join(levels.protein.members.select("peptidoform", "protein"), on="peptidoform")
        site_columns = ("site", "protein", "position", "residue", "modification")
        protein_columns = ("protein", "proteins", "description", "peptides", "is_contaminant")
        result = QuantResult(
            peptides=wide_table(levels.peptide, np.exp2(values.peptide), samples, "peptidoform"),
            proteins=wide_table(levels.protein, np.exp2(values.protein), samples, *protein_columns),
            sites=wide_table(levels.site, np.exp2(values.site), samples, *site_columns),
            sites_vs_proteins=wide_table(levels.site, values.site_vs_protein, samples, *site_columns),
            differential=differential,
            msstats=None if design_file is None or combine is total else msstats_table(owned, design),
            ions=ions,
            reporters=reporters,
            design=design,
            summary={},
        )
    facts = {
        "inputs": [str(path.absolute()) for path in paths],
        "design": design_file and str(design_file.absolute()),
        "label": search.label or None,
        "quantity": quantity,
        "ions": ions.height,
        "transfers": ions["transfer_q_value"].count(),
    }
    return replace(result, summary=_summary(result, facts, settings, journal))


def _replicates(design: pl.DataFrame) -> pl.DataFrame:
    return design.group_by("condition", maintain_order=True).agg(pl.struct("mixture", "replicate").n_unique())


def _can_compare(design: pl.DataFrame, journal: Journal) -> bool:
    sizes = _replicates(design)
    if sizes.height < 2:
        journal.notice("The design has one condition, so nothing is compared.")
        return False
    fractions = design.group_by("mixture", "condition", "replicate").agg(
        pl.col("fraction").unique().sort().str.join(" ")
    )
    if design["channel"].has_nulls() and fractions["fraction"].n_unique() > 1:
        journal.notice(
            "The replicates do not all have the same fractions, so their sums differ for that alone."
        )
    if few := [condition for condition, size in sizes.iter_rows() if size < MIN_REPLICATES]:
        journal.notice(f"With one replicate, changes have no p-values: {', '.join(few)}.")
    if (
        design["mixture"].n_unique() > 1
        and design.select(pl.col("condition").n_unique().over("mixture").max()).item() == 1
    ):
        journal.notice("No labelled run holds two conditions, and reporter ions compare only within a run.")
    return True


def _summary(
    result: QuantResult, facts: dict[str, Any], settings: QuantifySettings, journal: Journal
) -> dict[str, Any]:
    samples = [
        sample | {"peptidoforms": result.peptides[name].count(), "proteins": result.proteins[name].count()}
        for sample in result.design.iter_rows(named=True)
        for name in [sample["sample"]]
    ]
    if blank := [sample["sample"] for sample in samples if not sample["peptidoforms"]]:
        journal.notice(f"Nothing was measured in {', '.join(blank)}.")
    comparisons = []
    if result.differential is not None:
        passes, change = pl.col("q_value") <= settings.fdr, pl.col("log2_fold_change")
        comparisons = (
            result.differential.group_by("condition", "reference", "level", maintain_order=True)
            .agg(
                tested=pl.col("p_value").count(),
                up=(passes & (change > 0)).sum(),
                down=(passes & (change < 0)).sum(),
            )
            .to_dicts()
        )
    return {
        "format_version": FORMAT_VERSION,
        "ionsearch_version": __version__,
        **facts,
        "fdr": settings.fdr,
        "peptidoforms": result.peptides.height,
        "proteins": result.proteins.height,
        "sites": result.sites.height,
        "samples": samples,
        "replicates": dict(_replicates(result.design.drop_nulls("condition")).iter_rows()),
        "comparisons": comparisons,
        **journal.summary(),
    }
