"""What follows from a design: the names of its samples, its replicates, and whether it allows tests."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ionsearch.core.frames import with_null_columns
from ionsearch.core.journal import Journal
from ionsearch.quant.differential import MIN_REPLICATES, Layout, plan_comparisons

UNIT = ["mixture", "batch", "condition", "replicate"]  # the rows that give one column of values to a test
_REPLICATE = ["condition", "replicate"]
_IS_PAIRED = pl.col("subject").is_not_null() & (pl.col("condition").n_unique().over("subject") > 1)
_OPTIONAL = dict.fromkeys(("technical_replicate", "subject", "batch"), pl.String)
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
    return with_null_columns(design, _OPTIONAL).select(
        pl.when(name.is_in(_HEADINGS)).then(name + "_run").otherwise(name).alias("sample"),
        *(column for column in design.columns if column not in _OPTIONAL),
        pl.col("run").replace_strict(_mixtures(design), return_dtype=pl.Int64).alias("mixture"),
        *_OPTIONAL,
    )


def replicate_counts(design: pl.DataFrame) -> pl.DataFrame:
    """Each condition, and the number of its biological replicates."""
    return design.group_by("condition", maintain_order=True).agg(pl.col("replicate").n_unique())


def with_whole_batches(design: pl.DataFrame) -> pl.DataFrame:
    """A sample's fractions, and a mixture's runs, are combined, so they get one batch between them."""
    sample, batch = ["mixture", *_REPLICATE], pl.col("batch")
    design = design.with_columns(batch.fill_null(""))
    fractions = pl.col("fraction").n_unique()
    design = design.with_columns(is_whole=fractions.over(UNIT) == fractions.over(sample))
    stays = (pl.col("is_whole") & pl.col("channel").is_null()).all().over(sample)
    joined = batch.unique().sort().str.join("+").over(sample)
    return design.with_columns(pl.when(stays).then(batch).otherwise(joined)).drop("is_whole")


def layout_of(units: pl.DataFrame) -> Layout:
    """Conditions are numbered as they come. A replicate without a subject is its own."""

    def numbered(keys: Iterable[Hashable]) -> NDArray[np.integer]:
        numbers: dict[Hashable, int] = {}
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    replicates = units.select(_REPLICATE).rows()
    return Layout(
        condition=numbered(units["condition"]),
        replicate=numbered(replicates),
        subject=numbered(subject or own for subject, own in zip(units["subject"], replicates, strict=True)),
        mixture=numbered(units["mixture"]),
        batch=numbered(units["batch"]),
    )


def describe(design: pl.DataFrame) -> str:
    """As "2 conditions, 3 biological replicates each, 15 fractions"."""
    sizes = replicate_counts(design)
    each = " each" * (sizes.height > 1)
    parts = [
        _counted([sizes.height], "condition"),
        _counted(sizes["replicate"].to_list(), "biological replicate") + each,
    ]
    repeats = design.group_by(*_REPLICATE, "fraction").len().group_by(_REPLICATE).agg(pl.col("len").max())
    fractions = design.group_by(_REPLICATE).agg(pl.col("fraction").n_unique())
    for counts, noun in (
        (repeats["len"].to_list(), "technical replicate"),
        (fractions["fraction"].to_list(), "fraction"),
        ([design["mixture"].n_unique()], "mixture"),
        ([design["batch"].n_unique()], "batch"),
    ):
        if max(counts) > 1:
            parts.append(_counted(counts, noun))
    if pairs := design.filter(_IS_PAIRED)["subject"].n_unique():
        parts.append(f"paired within {_counted([pairs], 'subject')}")
    return ", ".join(parts)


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
        journal.notice(
            f"With one biological replicate, changes have ratios and no p-values: {', '.join(few)}."
        )
    if (
        design["mixture"].n_unique() > 1
        and design.select(pl.col("condition").n_unique().over("mixture").max()).item() == 1
    ):
        journal.notice("No labelled run holds two conditions, and channels compare only within a run.")
    _doubt_blocks(design, sizes["condition"].to_list(), journal)
    return True


def _doubt_blocks(design: pl.DataFrame, names: list[str], journal: Journal) -> None:
    plans = plan_comparisons(layout_of(with_whole_batches(design)))
    named = {
        f"{names[condition]} against {names[reference]}": plan
        for (reference, condition), plan in plans.items()
    }
    if confounded := [name for name, plan in named.items() if plan.is_confounded]:
        journal.notice(
            "These changes cannot be told from a difference between batches, so they have ratios and no "
            f"p-values: {'; '.join(confounded)}."
        )
    if not any(plan.is_paired for plan in plans.values()):
        if design["subject"].count():
            journal.notice("No two conditions share two subjects, so the tests are not paired.")
        return
    if unpaired := [name for name, plan in named.items() if not plan.is_paired]:
        journal.notice(f"These share fewer than two subjects, so they are not paired: {'; '.join(unpaired)}.")
    is_paired = pl.col("is_paired")
    alone = design.with_columns(is_paired=_IS_PAIRED).filter(~is_paired & is_paired.any().over("condition"))
    if alone.height:
        journal.notice(
            "A subject in one condition only adds nothing to a paired test: "
            f"{', '.join(alone['replicate'].unique(maintain_order=True))}."
        )


def _counted(counts: Sequence[int], noun: str) -> str:
    least, most = min(counts), max(counts)
    plural = "" if most == 1 else "es" if noun.endswith("ch") else "s"
    return f"{least} to " * (least < most) + f"{most} {noun}{plural}"


def _mixtures(design: pl.DataFrame) -> dict[str, int]:
    """From 1. A run belongs to another if that has all its samples, in whichever channels."""
    held: dict[str, set] = {run: set() for run in design["run"]}
    for run, *sample in design.drop_nulls("channel").select("run", "condition", "replicate").iter_rows():
        held[run].add(tuple(sample))
    fullest = sorted(held, key=lambda run: -len(held[run]))
    leaders = {run: next(other for other in fullest if held[run] <= held[other]) for run in held}
    order = list(dict.fromkeys(leaders.values()))
    return {run: order.index(leader) + 1 for run, leader in leaders.items()}
