"""From the intensities of ions to a value for each feature in each sample, and to tests of change."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles
from ionsearch.quant.differential import compare_conditions, counting_variance
from ionsearch.quant.features import Level, Levels
from ionsearch.quant.ions import COUNT, ION, log_matrix, numbered, place_in
from ionsearch.quant.rollup import Combine, max_lfq, roll_up, total
from ionsearch.quant.samples import UNIT, layout_of, with_whole_batches


class Values(NamedTuple):
    """Log2, with a row for each feature of a level and a column for each sample."""

    protein: Doubles
    peptide: Doubles
    site: Doubles
    site_vs_protein: Doubles


class WideTables(NamedTuple):
    """A row for each feature, and a column for each sample."""

    peptides: pl.DataFrame
    proteins: pl.DataFrame
    sites: pl.DataFrame
    sites_vs_proteins: pl.DataFrame


def sample_values(ions: pl.DataFrame, design: pl.DataFrame, levels: Levels, quantity: str) -> Values:
    """Reporter ions compare only within their run, so each labelled run is rolled up alone."""
    cells = ions.with_columns(column=place_in("sample", design["sample"]))
    blocks = design["mixture"] if design["channel"].has_nulls() else design["run"]
    return _values(cells, blocks.to_numpy(), levels, quantity)


def wide_tables(levels: Levels, values: Values, samples: pl.Series) -> WideTables:
    """Intensities; but a site against its protein stays a log2 ratio."""
    site_columns = ("site", "protein", "position", "residue", "modification")
    protein_columns = ("protein", "proteins", "description", "peptides", "is_contaminant")
    return WideTables(
        peptides=_wide_table(levels.peptide, np.exp2(values.peptide), samples, "peptidoform"),
        proteins=_wide_table(levels.protein, np.exp2(values.protein), samples, *protein_columns),
        sites=_wide_table(levels.site, np.exp2(values.site), samples, *site_columns),
        sites_vs_proteins=_wide_table(levels.site, values.site_vs_protein, samples, *site_columns),
    )


def differential_table(
    ions: pl.DataFrame, design: pl.DataFrame, levels: Levels, values: Values, quantity: str
) -> pl.DataFrame:
    """Tests on biological replicates: repeated measurements are averaged, and fractions are summed."""
    design = with_whole_batches(design)
    units = design.select(*UNIT, "subject").unique(UNIT, maintain_order=True).with_row_index("column")
    # Reporters compare only within a run, so each run's ion stays a row of its own for the roll-up.
    ion = ION if design["channel"].has_nulls() else [*ION, "run"]
    if units.height < design.height or "run" in ion:
        cells = (
            ions.join(design.join(units, on=UNIT), on="sample")
            .group_by(*ion, "column", "fraction")
            .agg(pl.col("intensity").sort().mean())
            .group_by(*ion, "column")
            .agg(pl.col("intensity").sort().sum())
        )
        values = _values(cells, units["mixture"].to_numpy(), levels, quantity, ion)
    names = units["condition"].unique(maintain_order=True)
    layout = layout_of(units)
    tables = []
    for name, logs in values._asdict().items():
        features = getattr(levels, level := name.removesuffix("_vs_protein")).features
        least = counting_variance(getattr(values, level)) if quantity == COUNT else 0
        tests = compare_conditions(logs, layout, least)
        tests = tests.sort("reference", "condition", "p_value", "feature", nulls_last=True)
        tables.append(
            features[tests["feature"]]
            .select(pl.lit(name).alias("level"), "feature", "protein")
            .with_columns(condition=names[tests["condition"]], reference=names[tests["reference"]])
            .hstack(tests.drop("feature", "condition", "reference"))
        )
    return pl.concat(tables)


def change_counts(differential: pl.DataFrame, fdr: float) -> pl.DataFrame:
    """For each comparison and level, how many features were tested, and how many went up or down."""
    passes, change = pl.col("q_value") <= fdr, pl.col("log2_fold_change")
    return differential.group_by("condition", "reference", "level", maintain_order=True).agg(
        tested=pl.col("p_value").count(), up=(passes & (change > 0)).sum(), down=(passes & (change < 0)).sum()
    )


def _wide_table(level: Level, values: Doubles, samples: pl.Series, name: str, *shown: str) -> pl.DataFrame:
    """The features that have any value, headed `name`, with those of the columns `shown` that are known."""
    described = level.features.select(
        pl.col("feature").alias(name), *(c for c in shown if c in level.features)
    )
    columns = [
        pl.Series(sample, row, nan_to_null=True) for sample, row in zip(samples, values.T, strict=True)
    ]
    return described.hstack(columns).filter(pl.Series(np.isfinite(values).sum(axis=1) > 0))


def _values(
    cells: pl.DataFrame, blocks: np.ndarray, levels: Levels, quantity: str, ion: list[str] = ION
) -> Values:
    combine: Combine = total if quantity == COUNT else max_lfq
    cells = numbered(cells, ion)
    logs, ions = log_matrix(cells, len(blocks)), cells.select("peptidoform", "ion").unique().sort("ion")

    def rolled_up(level: Level) -> Doubles:
        owners = level.features.select("feature").with_row_index("owner")
        pairs = (
            level.members.select("feature", "peptidoform")
            .join(owners, on="feature")
            .join(ions, on="peptidoform")
        )
        rows, owner_of = pairs.sort("ion").select("ion", "owner").cast(pl.Int64).to_numpy().T
        values = np.empty((owners.height, len(blocks)))
        for block in np.unique(blocks):
            values[:, blocks == block] = roll_up(
                logs[:, blocks == block], rows, owner_of, owners.height, combine
            )
        return values

    sites = rolled_up(levels.site)
    with_sites = levels.unmodified.features.filter(
        pl.col("feature").is_in(levels.site.features["protein"].implode())
    )
    baselines = np.vstack(
        [rolled_up(Level(with_sites, levels.unmodified.members)), np.full(len(blocks), np.nan)]
    )
    baseline_of = (
        levels.site.features.select(place_in("protein", with_sites["feature"])).to_series().to_numpy()
    )
    return Values(rolled_up(levels.protein), rolled_up(levels.peptide), sites, sites - baselines[baseline_of])
