"""The run and the charge of a PIN file's rows, for which the format has no column that all engines write."""

import re

import polars as pl

CHARGE_FLAG = re.compile(r"(?:charge_?|z=)(\d+)", re.I)
_OTHER_CHARGE = "z=other"  # Sage writes the charge itself here if it is outside 2 to 6
_SPEC_IDS = (
    r"^(?<run>.+)\.(?<scan>\d+)\.\d+\.(?<charge>\d+)(?:[_.]\d+)?$",  # MSFragger: run.821.821.3_1
    r"^(?<run>.+)_SII_\d+_\d+_(?<scan>\d+)_(?<charge>\d+)_\d+$",  # MS-GF+: run_SII_5_1_821_3_1
    r"^(?<run>.+)_(?<scan>\d+)_(?<charge>\d+)_-?\d+$",  # Comet and Crux: run_821_3_1
    r"^(?<run>.+?)[\W_]+(?:controllerType.*)?scan[\W_]?(?<scan>\d+)(?<charge>)(?:\D.*)?$",
    r"^(?<run>.+)[\W_](?<scan>\d+)[\W_]\d+(?<charge>)$",
    r"^(?<run>.+)[\W_](?<scan>\d+)(?<charge>)$",
)
# Crux starts an id with the label, and separate searches have it in their files' names.
_LABEL = r"(?i)^(target|decoy)([\W_]|$)|[\W_](target|decoy)s?$"


def parts_of_ids(rows: pl.DataFrame) -> pl.DataFrame:
    """`run` and `charge` from SpecId, if every id has one known form and holds its row's scan; else null."""
    for pattern in _SPEC_IDS:
        parts = rows["spectrum_id"].str.extract_groups(pattern).struct.unnest()
        if (parts["scan"].cast(pl.Int64, strict=False) == rows["scan"]).fill_null(False).all():
            return parts.select(
                pl.col("run").str.replace(_LABEL, ""), pl.col("charge").cast(pl.Int64, strict=False)
            )
    return rows.select(run=pl.repeat(None, pl.len(), dtype=pl.String), charge=pl.lit(None, pl.Int64))


def are_runs(names: pl.Series, is_decoy: pl.Series) -> bool:
    """Names that part targets from decoys are not of runs, and would keep the two from competing."""
    if names.has_nulls():
        return False
    labels = pl.DataFrame({"name": names, "is_decoy": is_decoy})
    is_mixed = pl.col("is_decoy").n_unique().over("name") == is_decoy.n_unique()
    return bool(labels.select(2 * is_mixed.sum() >= pl.len()).item())


def repeats_scans(parts: pl.Series, rows: pl.DataFrame) -> bool:
    """Whether more scans are in several parts of the file than a cut through one spectrum's rows explains."""
    held = rows.select("scan", "native_id", part=parts).unique()
    return held.height - held.n_unique(["scan", "native_id"]) >= parts.n_unique()


def stated_charges(extras: pl.DataFrame) -> pl.Series:
    """From one flag for each charge, if every row has just one set; or from a column of that name."""
    numeric = [name for name, kind in extras.schema.items() if kind.is_float()]
    flags = {name: int(found[1]) for name in numeric if (found := CHARGE_FLAG.fullmatch(name))}
    flags |= {name: 1 for name in numeric if name.lower() == _OTHER_CHARGE}
    if flags and (extras.select(pl.col(list(flags)) != 0).sum_horizontal() == 1).all():
        charge = pl.sum_horizontal(pl.col(name) * value for name, value in flags.items())
    elif named := [name for name in numeric if name.lower() == "charge"]:
        charge = pl.col(named[0])
    else:
        charge = pl.repeat(None, pl.len())
    return extras.select(charge.cast(pl.Int64, strict=False)).to_series()
