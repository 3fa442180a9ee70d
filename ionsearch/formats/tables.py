"""Tab-separated tables that scripts and spreadsheets read alike."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from ionsearch.core.errors import InputError

DECIMALS = 6
SIGNIFICANT_DIGITS = 6  # of small numbers, which would vanish at DECIMALS
_WRITTEN_ROWS = 15_000  # at a time, so that a large table is not copied whole

# A spreadsheet runs a cell that starts with one of these signs, unless an apostrophe comes first.
# Text that already has apostrophes before the sign gets one more, so that reading can undo it.
_FORMULA = r"'*\s*[=+\-@]"

# Never guessed to be numbers: "007" is a title, and NAN and INFINITY are peptides.
_TEXT_COLUMNS = (
    "run",
    "spectrum_id",
    "peptide",
    "peptidoform",
    "modification",
    "residues",
    "proteins",
    "protein",
    "description",
    "de_novo",
    "nearest_protein",
)


def write_table(frame: pl.DataFrame, path: Path) -> None:
    columns = [_cells(name, kind).alias(inert(name)) for name, kind in frame.schema.items()]
    with path.open("wb") as file:
        for start in range(0, max(frame.height, 1), _WRITTEN_ROWS):
            cells = frame.slice(start, _WRITTEN_ROWS).select(columns)
            cells.write_csv(file, separator="," if path.suffix == ".csv" else "\t", include_header=not start)


def read_table(
    path: str | os.PathLike[str], types: Mapping[str, type[pl.DataType]] | None = None
) -> pl.DataFrame:
    """Undo `write_table`. The types of columns that are not in `types` are guessed from their cells."""
    known = dict.fromkeys(_TEXT_COLUMNS, pl.String) | dict(types or {})
    try:
        data = Path(path).read_bytes()
        header = pl.read_csv(data, separator="\t", n_rows=0, infer_schema=False).columns
        overrides = {name: known[name] for name in header if name in known}
        frame = pl.read_csv(data, separator="\t", schema_overrides=overrides, infer_schema_length=None)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror})", path) from None
    except pl.exceptions.PolarsError as error:
        raise InputError(f"is not a tab-separated table: {str(error).splitlines()[0]}", path) from None
    return undo_escapes(frame)


def inert(text: str) -> str:
    """What a spreadsheet will not run."""
    return f"'{text}" if re.match(_FORMULA, text) else text


def undo_escapes(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(pl.col(pl.String).str.replace(f"^'({_FORMULA})", "${1}"))


def _cells(name: str, kind: pl.DataType) -> pl.Expr:
    column = pl.col(name)
    if kind.is_float():
        number = column.fill_nan(None)
        if name.endswith("q_value"):
            # Rounding either way could carry one across a threshold that a user filters on.
            return number.cast(pl.Float64)
        # By way of text, a single-precision 0.1 does not become 0.10000000149.
        number = number.cast(pl.String).cast(pl.Float64) if kind == pl.Float32 else number
        return _rounded(number).alias(name)
    if kind in (pl.String, pl.Categorical, pl.Enum):
        text = column.cast(pl.String).str.replace(f"^({_FORMULA})", "'${1}")
        return pl.when(text != "").then(text)
    return column


def _rounded(number: pl.Expr) -> pl.Expr:
    def significant(values: pl.Series) -> pl.Series:
        # round_sig_figs leaves a tail of nines on very small numbers; printing them does not.
        return pl.Series(
            [value and float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in values], dtype=pl.Float64
        )

    is_small = number.abs() < 1e-3
    small = pl.when(is_small).then(number).map_batches(significant, return_dtype=pl.Float64)
    return pl.when(is_small).then(small).otherwise(number.round(DECIMALS))
