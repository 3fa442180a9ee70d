"""From the intensities of ions to a value for each feature in each sample, and to tests of change."""

from typing import NamedTuple

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles
from ionsearch.quant.differential import compare_conditions, counting_variance
from ionsearch.quant.features import Level, Levels
from ionsearch.quant.rollup import Combine, loading_offsets, roll_up, total

ION = ["peptidoform", "charge"]
_HEADINGS = (
    *("feature", "peptidoform", "protein", "proteins", "description", "peptides", "is_contaminant"),
    *("site", "position", "residue", "modification"),
)


class Values(NamedTuple):
    """Log2, with a row for each feature of a level and a column for each sample."""

    protein: Doubles
    peptide: Doubles
    site: Doubles
    site_vs_protein: Doubles


def with_samples(design: pl.DataFrame) -> pl.DataFrame:
    """Adds `sample`, the heading in the tables, and `mixture`, which runs of one pooled sample share."""
    has_one_run = design["run"].n_unique() == 1 and not design["channel"].has_nulls()
    name = (
        pl.col("channel")
        if has_one_run
        else pl.concat_str("run", "channel", separator="_", ignore_nulls=True)
    )
    return design.select(
        pl.when(name.is_in(_HEADINGS)).then(name + "_run").otherwise(name).alias("sample"),
        *design.columns,
        mixture=pl.col("run").replace_strict(_mixtures(design), return_dtype=pl.Int64),
    )


def _mixtures(design: pl.DataFrame) -> dict[str, int]:
    """From 1. A run belongs to another if that has all its samples, in whichever channels."""
    held: dict[str, set] = {run: set() for run in design["run"]}
    for run, *sample in design.drop_nulls("channel").select("run", "condition", "replicate").iter_rows():
        held[run].add(tuple(sample))
    fullest = sorted(held, key=lambda run: -len(held[run]))
    leaders = {run: next(other for other in fullest if held[run] <= held[other]) for run in held}
    order = list(dict.fromkeys(leaders.values()))
    return {run: order.index(leader) + 1 for run, leader in leaders.items()}


def normalised(ions: pl.DataFrame, by: str = "run") -> pl.DataFrame:
    """With one factor for each run, or each channel."""
    names = ions[by].unique(maintain_order=True)
    logs = _matrix(_numbered(ions).with_columns(column=_place_in(by, names)), len(names))
    factors = pl.col(by).replace_strict(names, np.exp2(-loading_offsets(logs)))
    return ions.with_columns(pl.col("intensity") * factors)


def sample_values(ions: pl.DataFrame, design: pl.DataFrame, levels: Levels, combine: Combine) -> Values:
    """Reporter ions compare only within their run, so each labelled run is rolled up alone."""
    cells = ions.with_columns(column=_place_in("sample", design["sample"]))
    blocks = design["mixture"] if design["channel"].has_nulls() else design["run"]
    return _values(cells, blocks.to_numpy(), levels, combine)


def wide_table(level: Level, values: Doubles, samples: pl.Series, name: str, *shown: str) -> pl.DataFrame:
    """The features that have any value, headed `name`, with those of the columns `shown` that are known."""
    described = level.features.select(
        pl.col("feature").alias(name), *(c for c in shown if c in level.features)
    )
    columns = [
        pl.Series(sample, row, nan_to_null=True) for sample, row in zip(samples, values.T, strict=True)
    ]
    return described.hstack(columns).filter(pl.Series(np.isfinite(values).sum(axis=1) > 0))


def differential_table(
    ions: pl.DataFrame, design: pl.DataFrame, levels: Levels, values: Values, combine: Combine
) -> pl.DataFrame:
    """Tests on biological replicates: repeated measurements are averaged, and fractions are summed."""
    unit = ["mixture", "condition", "replicate"]
    units = design.select(unit).unique(maintain_order=True).with_row_index("column")
    # Reporters compare only within a run, so each run's ion stays a row of its own for the roll-up.
    ion = ION if design["channel"].has_nulls() else [*ION, "run"]
    if units.height < design.height or "run" in ion:
        cells = (
            ions.join(design.join(units, on=unit), on="sample")
            .group_by(*ion, "column", "fraction")
            .agg(pl.col("intensity").sort().mean())
            .group_by(*ion, "column")
            .agg(pl.col("intensity").sort().sum())
        )
        values = _values(cells, units["mixture"].to_numpy(), levels, combine, ion)
    names = units["condition"].unique(maintain_order=True)
    conditions = units.select(_place_in("condition", names)).to_series().to_numpy()
    tables = []
    for name, logs in values._asdict().items():
        features = getattr(levels, level := name.removesuffix("_vs_protein")).features
        least = counting_variance(getattr(values, level)) if combine is total else 0
        tests = compare_conditions(logs, conditions, units["mixture"].to_numpy() - 1, least)
        tests = tests.sort("reference", "condition", "p_value", "feature", nulls_last=True)
        tables.append(
            features[tests["feature"]]
            .select(pl.lit(name).alias("level"), "feature", "protein")
            .with_columns(condition=names[tests["condition"]], reference=names[tests["reference"]])
            .hstack(tests.drop("feature", "condition", "reference"))
        )
    return pl.concat(tables)


def _values(
    cells: pl.DataFrame, blocks: np.ndarray, levels: Levels, combine: Combine, ion: list[str] = ION
) -> Values:
    cells = _numbered(cells, ion)
    logs, ions = _matrix(cells, len(blocks)), cells.select("peptidoform", "ion").unique().sort("ion")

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
        levels.site.features.select(_place_in("protein", with_sites["feature"])).to_series().to_numpy()
    )
    return Values(rolled_up(levels.protein), rolled_up(levels.peptide), sites, sites - baselines[baseline_of])


def _numbered(cells: pl.DataFrame, ion: list[str] = ION) -> pl.DataFrame:
    return cells.with_columns(ion=pl.struct(ion).rank("dense") - 1)


def _matrix(cells: pl.DataFrame, width: int) -> Doubles:
    logs = np.full((cells["ion"].n_unique(), width), np.nan)
    logs[cells["ion"].to_numpy(), cells["column"].to_numpy()] = np.log2(cells["intensity"].to_numpy())
    return logs


def _place_in(column: str, names: pl.Series) -> pl.Expr:
    """Past the end, for a name that is not among them."""
    places = {name: place for place, name in enumerate(names)}
    return pl.col(column).replace_strict(places, default=len(names), return_dtype=pl.Int64).alias(column)
