"""Quantification, from a search's result to what changed between conditions."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch import __version__
from ionsearch.chemistry.placed import is_sure
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.msstats import msstats_table
from ionsearch.formats.store.identified import PSMS
from ionsearch.formats.store.results import REPORT, OutputFolder
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.text import read_text
from ionsearch.formats.unimod import declared_of
from ionsearch.quant.channels import ratio_table
from ionsearch.quant.features import levels_of, with_proteins
from ionsearch.quant.ions import COUNT, with_name_q_values
from ionsearch.quant.samples import can_compare, describe, replicate_counts
from ionsearch.quant.tables import change_counts, differential_table, sample_values, wide_tables
from ionsearch.report.quantities import with_quantities
from ionsearch.settings import QuantifySettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.quantify.ions import measure, result_folder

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
    "ratios": "ratios.tsv",
}


@dataclass(frozen=True)
class QuantResult:
    """What `quantify` returns. docs/quantification.md describes the columns of each table.

    Attributes
    ----------
    peptides, proteins, sites : polars.DataFrame
        A row for each peptidoform, protein group or modified site, with its intensity in each sample.
        What was not measured is null.
    sites_vs_proteins : polars.DataFrame
        The log2 ratio of each site to its protein's unmodified peptides, in each sample.
    differential : polars.DataFrame or None
        The tests of change; None without a design of two conditions or more.
    msstats : polars.DataFrame or None
        The long table of MSstats or MSstatsTMT; None without a design, or for counts of spectra.
    ions : polars.DataFrame
        A row for each peptidoform and charge in each sample. Those with an unsure modification are only here.
    reporters : polars.DataFrame or None
        The reporter ions of each first-ranked PSM, as measured; None without an isobaric label.
    design : polars.DataFrame
        The `run`, `channel`, `condition`, `replicate`, `fraction`, `mixture`, `technical_replicate`,
        `subject` and `batch` of each `sample`.
        The samples name the columns of values in the first four tables.
    summary : dict
        The contents of quant_summary.json.
    ratios : polars.DataFrame or None
        The raw and normalised ratios of channels, for proteins, peptidoforms and sites; None without an
        isotope label.

    Examples
    --------
    >>> result = ionsearch.quantify("results")
    >>> intensities = result.proteins.select("protein", *result.design["sample"])
    """

    peptides: pl.DataFrame
    proteins: pl.DataFrame
    sites: pl.DataFrame
    sites_vs_proteins: pl.DataFrame
    differential: pl.DataFrame | None
    msstats: pl.DataFrame | None
    ions: pl.DataFrame
    reporters: pl.DataFrame | None
    design: pl.DataFrame
    summary: dict[str, Any]
    ratios: pl.DataFrame | None = None


def quantify(
    results: FilePaths,
    settings: QuantifySettings | None = None,
    *,
    design: FilePath | None = None,
    spectra: FilePaths = (),
    out: FilePath | None = None,
    journal: Journal | None = None,
) -> QuantResult:
    """Measure peptides, sites and proteins in each run or channel, and test what changed between conditions.

    Parameters
    ----------
    results : path or list of paths
        The result folder of one search; or FragPipe's psm.tsv files, or their folder.
    settings : QuantifySettings, optional
        By default, those of the command line.
    design : path, optional
        A table of run (and channel), condition and replicate, or an SDRF file; see docs/designs.md.
        Without one, every run or channel is measured and nothing is tested.
    spectra : path or list of paths, optional
        The runs, if they have moved since the search or if the results are FragPipe's.
    out : path, optional
        A folder to add the tables and the report to. Without one, nothing is written.
    journal : Journal, optional
        Receives the notices and the progress.

    Returns
    -------
    QuantResult
        The tables of quantities and tests, and their summary.

    Raises
    ------
    InputError
        If a file cannot be read, the design does not fit the runs, or nothing can be measured.

    Examples
    --------
    >>> result = ionsearch.quantify("results", design="design.csv", out="results")
    >>> changed = result.differential.filter(polars.col("q_value") <= 0.05, level="protein")
    """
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
        found = result.proteins, result.peptides, result.differential, result.ratios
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
    psms, groups, search, design, ions, reporters, quantity, channels = measure(
        paths, design_file, spectra, settings, journal
    )
    understood = describe(design) if design_file else None
    if understood:
        journal.inform(f"Design: {understood}.")
    with journal.stage("Rolling up and testing"):
        levels = levels_of(psms, groups, declared_of(search), settings.min_site_probability, search.fdr)
        values = sample_values(ions, design, levels, quantity)
        is_compared = design_file is not None and can_compare(design, journal)
        has_msstats = design_file is not None and quantity != COUNT
        result = QuantResult(
            **wide_tables(levels, values, design["sample"])._asdict(),
            differential=differential_table(ions, design, levels, values, quantity) if is_compared else None,
            msstats=msstats_table(with_proteins(ions, levels), design) if has_msstats else None,
            ions=with_name_q_values(ions, psms),
            reporters=reporters,
            design=design,
            summary={},
            ratios=channels and ratio_table(channels.ratios, levels),
        )
    facts = {
        "inputs": [str(path.absolute()) for path in paths],
        "design": design_file and str(design_file.absolute()),
        "design_as_understood": understood,
        "label": search.label or None,
        "channels": channels and channels.summary,
        "quantity": quantity,
        "ions": ions.height,
        "transfers": ions["transfer_q_value"].count(),
        "unsure_peptidoforms": result.ions.filter(~is_sure(search.fdr))["peptidoform"].n_unique(),
        "unlocalised_sites": levels.unlocalised_sites,
    }
    return replace(result, summary=_summary(result, facts, settings, journal))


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
    tests = result.differential
    return {
        "format_version": FORMAT_VERSION,
        "ionsearch_version": __version__,
        **facts,
        "fdr": settings.fdr,
        "peptidoforms": result.peptides.height,
        "proteins": result.proteins.height,
        "sites": result.sites.height,
        "samples": samples,
        "replicates": dict(replicate_counts(result.design.drop_nulls("condition")).iter_rows()),
        "comparisons": [] if tests is None else change_counts(tests, settings.fdr).to_dicts(),
        **journal.summary(),
    }
