"""Tab-separated results: Sage's, FragPipe's and our own. Each is known by its columns."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path

import polars as pl

from ionsearch.chemistry.ranges import without_ranges
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import EngineResult, decoded_runs, mz_of, runs_of, surprise
from ionsearch.formats.tables import undo_escapes
from ionsearch.formats.text import excerpt, read_text

OURS = "ionsearch"

# Not the q-values, nor the posterior error, which are made from the decoy labels.
_SAGE_FEATURES = (
    *("hyperscore", "delta_next", "delta_best", "poisson", "matched_peaks", "matched_intensity_pct"),
    *("longest_b", "longest_y", "longest_y_pct", "fragment_ppm", "delta_rt_model", "missed_cleavages"),
)
_FRAGPIPE_FEATURES = ("Hyperscore", "Nextscore", "SpectralSim", "Number of Missed Cleavages")
_OUR_NUMBERS = {
    **dict.fromkeys(["scan", "rank", "charge", "modification_site"], pl.Int64),
    **dict.fromkeys(["rt", "precursor_mz", "modification_mass", "site_probability"], pl.Float64),
    **dict.fromkeys(["mass_shift", "score", "q_value", "group_q_value", "pep"], pl.Float64),
    **dict.fromkeys(["modification_pep", "modification_q_value"], pl.Float64),
}
_ASSIGNED = re.compile(r"(?:(\d+)[A-Z]|([NC])-term)\((-?\d+\.?\d*)\)", re.I)


def looks_like(start: str) -> bool:
    return _dialect_of(start) is not None


def read(path: Path, journal: Journal, numbers: Mapping[str, str] | None = None) -> EngineResult:
    """`numbers` are more columns to keep, each with its new name; one that is absent is null."""
    text = read_text(path)
    dialect = _dialect_of(text)
    assert dialect
    # FragPipe does not quote, and its protein descriptions may hold quotation marks.
    quote = None if dialect is _fragpipe else '"'
    try:
        table = pl.read_csv(text.encode(), separator="\t", infer_schema=False, quote_char=quote)
        table = table.filter(pl.any_horizontal(pl.all().str.strip_chars() != ""))
        result = dialect(table)
        if dialect is _sage:
            runs = decoded_runs(result.psms["run"], path, journal)
            result = result._replace(psms=result.psms.with_columns(runs))
        more = {
            new: table[name].cast(pl.Float64) if name in table else pl.lit(None, pl.Float64)
            for name, new in (numbers or {}).items()
        }
        return result._replace(psms=result.psms.with_columns(**more))
    except (pl.exceptions.PolarsError, ValueError) as fault:
        raise InputError(
            f"has a cell or column that cannot be read: {str(fault).splitlines()[0]}", path
        ) from None


def _dialect_of(text: str) -> Callable[[pl.DataFrame], EngineResult] | None:
    header = set(text[: text.find("\n")].split("\t"))
    dialects = [
        ({"scannr", "label", "sage_discriminant_score"}, _sage),
        ({"Spectrum", "Peptide", "Assigned Modifications"}, _fragpipe),
        ({"spectrum_id", "peptidoform", "is_decoy", "score"}, _ours),
        ({"spectrum_id", "peptide", "is_decoy", "score", "hyperscore"}, _sagepy),
    ]
    return next((dialect for columns, dialect in dialects if columns <= header), None)


def _sage(table: pl.DataFrame) -> EngineResult:
    features = [name for name in _SAGE_FEATURES if name in table.columns]
    charge = pl.col("charge").cast(pl.Int64)
    found = table.select(
        "proteins",
        charge,
        pl.col("rank").cast(pl.Int64),
        *map(_number, features),
        run=runs_of(table["filename"]),
        spectrum_id="scannr",
        scan=pl.col("scannr").cast(pl.Int64, strict=False),
        rt=60 * _number("rt"),
        precursor_mz=mz_of(_number("expmass"), charge),
        peptidoform="peptide",
        mass_shift=_number("expmass") - _number("calcmass"),
        is_decoy=_truth(table["label"], "-1", "1"),
        score=_number("sage_discriminant_score"),
        q_value=_number("spectrum_q"),
    )
    return EngineResult("Sage", found, features)


def _sagepy(table: pl.DataFrame) -> EngineResult:
    """The table of the yardstick's sage_search.py."""
    found = table.select(
        "spectrum_id",
        "proteins",
        pl.col("rank").cast(pl.Int64),
        *map(_number, ["mass_shift", "score", "hyperscore"]),
        _truth(table["is_decoy"]),
        run=runs_of(table["run"]),
        peptidoform="peptide",
    )
    return EngineResult("Sage", found, ["hyperscore"])


def _fragpipe(table: pl.DataFrame) -> EngineResult:
    features = [name for name in _FRAGPIPE_FEATURES if name in table.columns]
    spectrum = pl.col("Spectrum").str.extract_groups(r"^(?<run>.+)\.(?<scan>\d+)\.\d+\.\d+$").struct
    others = pl.col("Mapped Proteins").str.replace_all(r",\s*", ";")
    written = table.select("Peptide", "Assigned Modifications").fill_null("").iter_rows()
    found = table.select(
        *map(_number, features),
        *([_truth(table["Is Decoy"]).alias("is_decoy")] if "Is Decoy" in table.columns else []),
        *([_number("Qvalue").alias("q_value")] if "Qvalue" in table.columns else []),
        run=spectrum.field("run"),
        scan=spectrum.field("scan").cast(pl.Int64),
        charge=pl.col("Charge").cast(pl.Int64),
        rt=_number("Retention"),
        precursor_mz=_number("Observed M/Z"),
        peptidoform=pl.Series([_with_assigned(*cells) for cells in written], dtype=pl.String),
        mass_shift=_number("Delta Mass"),
        proteins=pl.concat_str("Protein", others, separator=";", ignore_nulls=True),
        score=surprise(_number("Expectation")),
    )
    return EngineResult("MSFragger", found, features)


def _with_assigned(peptide: str, assigned: str) -> str:
    """From "5C(57.0214), N-term(42.0106)", for "Modified Peptide" leaves out the fixed modifications."""
    places = ["", *peptide, ""]
    for item in filter(None, map(str.strip, assigned.split(","))):
        found = _ASSIGNED.fullmatch(item)
        if not found or (found[1] and not 1 <= int(found[1]) <= len(peptide)):
            raise ValueError(f"{item!r} is no modification of {peptide}")
        place = int(found[1]) if found[1] else 0 if found[2] in "Nn" else -1
        places[place] += f"[{'' if found[3].startswith('-') else '+'}{found[3]}]"
    return "-".join(filter(None, [places[0], "".join(places[1:-1]), places[-1]]))


def _ours(table: pl.DataFrame) -> EngineResult:
    numbers = {name: kind for name, kind in _OUR_NUMBERS.items() if name in table.columns}
    found = undo_escapes(table.cast(numbers)).with_columns(_truth(table["is_decoy"]))  # type: ignore[arg-type]
    return EngineResult(OURS, without_ranges(found), [])


def _number(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Float64)


def _truth(cells: pl.Series, true: str = "true", false: str = "false") -> pl.Series:
    words = cells.fill_null("").str.to_lowercase()
    if len(odd := words.filter(~words.is_in([true, false]))):
        raise ValueError(f"{cells.name} is {excerpt(odd[0])}, not {true} or {false}")
    return words == true
