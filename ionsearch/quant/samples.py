"""What follows from a design: the names of its samples, its replicates, and whether it allows tests."""

import polars as pl

from ionsearch.core.journal import Journal
from ionsearch.quant.differential import MIN_REPLICATES

_HEADINGS = (
    *("feature", "peptidoform", "protein", "proteins", "description", "peptides", "is_contaminant"),
    *("site", "position", "residue", "modification"),
)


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


def replicate_counts(design: pl.DataFrame) -> pl.DataFrame:
    """Each condition, and the number of its biological replicates."""
    return design.group_by("condition", maintain_order=True).agg(pl.struct("mixture", "replicate").n_unique())


def can_compare(design: pl.DataFrame, journal: Journal) -> bool:
    """Whether there are two conditions. What weakens their comparison gets a notice."""
    sizes = replicate_counts(design)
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
        journal.notice("No labelled run holds two conditions, and channels compare only within a run.")
    return True


def _mixtures(design: pl.DataFrame) -> dict[str, int]:
    """From 1. A run belongs to another if that has all its samples, in whichever channels."""
    held: dict[str, set] = {run: set() for run in design["run"]}
    for run, *sample in design.drop_nulls("channel").select("run", "condition", "replicate").iter_rows():
        held[run].add(tuple(sample))
    fullest = sorted(held, key=lambda run: -len(held[run]))
    leaders = {run: next(other for other in fullest if held[run] <= held[other]) for run in held}
    order = list(dict.fromkeys(leaders.values()))
    return {run: order.index(leader) + 1 for run, leader in leaders.items()}
