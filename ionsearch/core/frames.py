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
