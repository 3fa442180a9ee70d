"""Helpers for data frames."""

from collections.abc import Mapping

import polars as pl

# No spectrum tells I from L.
SEQUENCE = pl.col("peptide").str.replace_all("I", "L", literal=True).alias("sequence")


def with_null_columns(frame: pl.DataFrame, types: Mapping[str, type[pl.DataType]]) -> pl.DataFrame:
    """For each of `types` that the frame lacks."""
    return frame.with_columns(
        pl.lit(None, kind).alias(name) for name, kind in types.items() if name not in frame
    )


def with_looked_up(frame: pl.DataFrame, table: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """A left join with a `table` that has each key once. Unlike a join, it copies no column of `frame`."""
    return frame.with_columns(
        *frame.select(keys).join(table, on=keys, how="left", maintain_order="left").drop(keys)
    )


def stacked(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """One contiguous frame. The parts are used up a column at a time, so that all is never held twice."""
    return pl.DataFrame(
        [pl.concat([part.drop_in_place(name) for part in parts], rechunk=True) for name in parts[0].columns]
    )


def move_to_front(frame: pl.DataFrame, wanted: pl.Expr) -> int:
    """Put the wanted rows first, in their order, and count them. It copies one column at a time."""
    is_wanted = frame.select(wanted).to_series()
    order = pl.concat([is_wanted.arg_true(), (~is_wanted).arg_true()], rechunk=True)
    for place, name in enumerate(frame.columns):
        if frame[name].count():
            frame.replace_column(place, frame[name].gather(order))
    return int(is_wanted.sum())
