"""The candidates of several files as one table, for one model to score."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.candidates import Candidates, read_candidates, with_hashes
from ionsearch.formats.engines.pin_spectra import CHARGE_FLAG
from ionsearch.formats.engines.psms import count_gaps
from ionsearch.matching.schema import Searched


class Pooled(NamedTuple):
    candidates: pl.DataFrame
    features: list[str]
    runs: dict[str, Searched]


def read_pooled(
    paths: list[Path], unimod: Unimod, journal: Journal, decoy_prefix: str, reserved: Iterable[str]
) -> Pooled:
    """An engine's column that has a `reserved` name, or one of our own, gets `engine:` in front."""
    files = {path.resolve(): path for path in paths}.values()
    if not files:
        raise InputError("no file of PSMs was given")
    found = {path: read_candidates(path, unimod, journal, decoy_prefix) for path in files}
    rows, runs = _in_runs(found)
    extras = _joint_extras(found)
    taken = {*rows.columns, *reserved}
    extras = extras.rename({name: f"engine:{name}" for name in extras.columns if name in taken})
    start = 0
    for path, (own, _) in found.items():
        count_gaps(own, extras.slice(start, own.height), "read as the feature's mean", path, journal)
        journal.tell(path.name)
        start += own.height
    features = _usable_features(extras, journal)
    if not features:
        raise InputError("has no feature that differs between PSMs", paths[0])
    return Pooled(with_hashes(rows).hstack(extras), features, runs)


def _in_runs(found: dict[Path, Candidates]) -> tuple[pl.DataFrame, dict[str, Searched]]:
    """All rows, with spectra numbered across the files. Runs of one name in two files stay apart."""
    frames, spectra = [], 0
    runs: dict[str, Searched] = {}
    for path, (rows, _) in found.items():
        names = {}
        counts = rows.group_by("run", maintain_order=True).agg(pl.col("spectrum_key").n_unique())
        for run, count in counts.iter_rows():
            choices = (run if number == 1 else f"{run}_{number}" for number in range(1, len(runs) + 2))
            names[run] = next(name for name in choices if name not in runs)
            runs[names[run]] = Searched(path, count)
        spectrum = pl.struct("run", "spectrum_key").rank("dense").cast(pl.Int64) + spectra
        frames.append(rows.with_columns(pl.col("run").replace_strict(names), spectrum=spectrum))
        spectra += int(counts["spectrum_key"].sum())
    return pl.concat(frames, how="diagonal_relaxed"), runs


def _joint_extras(found: dict[Path, Candidates]) -> pl.DataFrame:
    """One model needs the same features of every file, but an engine omits charges that it never met."""
    schema = {name: kind for _, extras in found.values() for name, kind in extras.schema.items()}
    frames = []
    for path, (_, extras) in found.items():
        unmet = [name for name in schema if name not in extras.columns and CHARGE_FLAG.fullmatch(name)]
        frames.append(extras.with_columns(pl.lit(0.0).alias(name) for name in unmet))
        if lacking := [name for name, kind in schema.items() if frames[-1].schema.get(name) != kind]:
            raise InputError(
                f"lacks features that another file has ({', '.join(lacking[:5])}); "
                "rescore the files apart, or join different engines with `ionsearch combine`",
                path,
            )
    return pl.concat(frames, how="diagonal")


def _usable_features(extras: pl.DataFrame, journal: Journal) -> list[str]:
    """Constant ones stay, with no weight, because a saved model may ask for them."""
    values = {column.name: column.cast(pl.Float32) for column in extras if column.dtype.is_float()}
    known = {name: column.filter(column.is_finite()) for name, column in values.items()}
    if constant := [name for name in known if known[name].min() == known[name].max()]:
        journal.notice(f"These features are constant or empty, and tell nothing: {', '.join(constant)}.")
    return list(known) if len(constant) < len(known) else []
