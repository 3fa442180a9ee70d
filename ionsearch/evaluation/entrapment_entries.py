"""Which findings of a search of disguised proteins are entrapment sequences, and how their twins fared."""

from typing import NamedTuple

import polars as pl

from ionsearch.core.arrays import Int64s
from ionsearch.core.frames import SEQUENCE
from ionsearch.database.proteins import Proteins
from ionsearch.evaluation.entrapment_sequences import Entrapment

_ENTRY_COLUMNS = ("q_value", "is_trap", "cluster", "twin_q_value", "beats_twin")


class Findings(NamedTuple):
    """The tables of a search that kept every row."""

    psms: pl.DataFrame
    peptides: pl.DataFrame
    proteins: pl.DataFrame


def entrapment_entries(
    found: Findings, real: Proteins, entrapment: Entrapment, origin: Int64s, repeat: int
) -> dict[str, pl.DataFrame]:
    """The targets of each level, as `entrapment.estimate` takes them. `origin` is what `disguise` gave."""
    names, real_count = pl.Series(real.names + entrapment.proteins.names), len(real.names)

    def unmasked(table: pl.DataFrame) -> pl.DataFrame:
        source = pl.element().cast(pl.Int64).replace_strict(pl.int_range(len(origin), eager=True), origin)
        targets = table.filter(~pl.col("is_decoy"))
        sources = pl.col("proteins").str.split(";").list.eval(source).list.sort()
        return targets.with_columns(sources=sources, repeat=pl.lit(repeat)).with_columns(
            is_trap=pl.col("sources").list.first() >= real_count
        )

    def twin_sequence(sequence: str, source: int) -> str:
        start = entrapment.proteins.sequences[source - real_count].replace("I", "L").index(sequence)
        return real.sequences[source - real_count][start : start + len(sequence)].replace("I", "L")

    psms, peptides = (unmasked(table).with_columns(key=SEQUENCE) for table in (found.psms, found.peptides))
    caught = pl.concat(table.filter("is_trap").select("key", "sources") for table in (psms, peptides))
    twins = {
        key: twin_sequence(key, sources[0]) for key, sources in caught.iter_rows() if entrapment.is_paired
    }
    twin = pl.col("key").replace_strict(twins, default=None, return_dtype=pl.String)
    proteins = unmasked(found.proteins).with_columns(key=pl.col("sources").list.first())
    members = proteins.select("score", "q_value", key="sources").explode("key")
    spell = pl.element().replace_strict(pl.int_range(len(names), eager=True), names)
    psms = psms.with_columns(proteins=pl.col("sources").list.eval(spell).list.join(";"))
    return {
        "psm": _beside_twins(psms, twin, psms),
        "peptide": _beside_twins(peptides, twin, peptides).select(_ENTRY_COLUMNS),
        "protein": _beside_twins(proteins, pl.col("key") - real_count, members).select(_ENTRY_COLUMNS),
    }


def _beside_twins(entries: pl.DataFrame, twin: pl.Expr, rivals: pl.DataFrame) -> pl.DataFrame:
    best = rivals.group_by(twin="key").agg(
        twin_score=pl.col("score").max(), twin_q_value=pl.col("q_value").min()
    )
    return (
        entries.with_columns(twin=twin)
        .join(best, on="twin", how="left", maintain_order="left")
        .with_columns(
            beats_twin=(pl.col("score") > pl.col("twin_score")).fill_null(True),
            cluster=pl.format("{} {}", "repeat", "key"),
        )
        .drop("key", "sources", "twin", "twin_score")
    )
