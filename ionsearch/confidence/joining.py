"""Line up several results spectrum by spectrum, or say why that cannot be done."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal

# Both are guesses.
SAME_MZ = 3.0  # an engine may move the precursor to another isotope or envelope of the window
FEWEST_SHARED = 0.25  # of the spectra of the smaller result

_OF_SPECTRUM = ("scan", "spectrum_id", "rt")


class Search(NamedTuple):
    """The results of one engine, which may come as a file for each run."""

    engine: str
    psms: pl.DataFrame
    features: list[str]
    is_ours: bool
    paths: dict[str, Path]  # by run; messages name them

    @property
    def path(self) -> Path:
        return next(iter(self.paths.values()))


def search_of(path: Path, engine: str, psms: pl.DataFrame, features: list[str], is_ours: bool) -> Search:
    """The result in one file, which must hold both targets and decoys."""
    is_decoy = psms["is_decoy"]
    if is_decoy.all():
        raise InputError(
            "holds only decoys; check --decoy-prefix, and search targets and decoys together", path
        )
    if not is_decoy.any():
        cure = "search the FASTA that `ionsearch decoys` writes and keep every PSM, or give --decoy-prefix"
        if is_ours:
            cure = "search again with --keep-all"
        raise InputError(f"holds no decoys, so its errors cannot be counted; {cure}", path)
    return Search(
        engine, psms, features, is_ours, dict.fromkeys(psms["run"].unique(maintain_order=True), path)
    )


def by_engine(results: Sequence[Search]) -> dict[str, Search]:
    """From a result for each file. A second search of a run by one engine counts as another, as "Comet 2"."""
    searches: dict[str, Search] = {}
    for result in results:
        name, number = result.engine, 1
        while (earlier := searches.get(name)) and earlier.paths.keys() & result.paths.keys():
            if result.psms.equals(earlier.psms.filter(pl.col("run").is_in(list(result.paths)))):
                raise InputError("repeats a result that was given before it; give each once", result.path)
            number += 1
            name = f"{result.engine} {number}"
        if earlier:
            result = result._replace(
                psms=pl.concat([earlier.psms, result.psms], how="diagonal_relaxed"),
                features=list(dict.fromkeys(earlier.features + result.features)),
                paths=earlier.paths | result.paths,
            )
        searches[name] = result
    if len(searches) < 2:
        raise InputError(
            "give two or more results of the same spectra; for one engine, use `ionsearch rescore`"
        )
    return dict(sorted(searches.items(), key=lambda named: (not named[1].is_ours, named[0])))


def on_shared_spectra(searches: Mapping[str, Search], journal: Journal) -> dict[str, pl.DataFrame]:
    """Each engine's PSMs with `spectrum`, and with the scan, id and time that any engine gives for it."""
    _check_runs(searches, journal)
    psms = pl.concat(
        (search.psms.with_columns(engine=pl.lit(name)) for name, search in searches.items()),
        how="diagonal_relaxed",
    )
    runs, numbered = [], 0
    for run in psms.partition_by("run"):
        key = _key_of(run, searches)
        runs.append(run.with_columns(spectrum=pl.col(key).rank("dense").cast(pl.Int64) + numbered))
        numbered += run[key].n_unique()
        _check_spectra(runs[-1], searches)
    psms = pl.concat(runs).with_columns(pl.col(_OF_SPECTRUM).drop_nulls().first().over("spectrum"))
    psms = psms.with_columns(pl.col("spectrum_id").fill_null(pl.format("scan={}", "scan")))
    return {
        name: psms.filter(engine=name).select("spectrum", *search.psms.columns)
        for name, search in searches.items()
    }


def _check_runs(searches: Mapping[str, Search], journal: Journal) -> None:
    for name, search in searches.items():
        others = {run for other in searches.values() if other is not search for run in other.paths}
        if not others & search.paths.keys():
            raise InputError(
                f'is of the run "{min(search.paths)}", but the other results are of others, such as '
                f'"{min(others)}"; give every engine the same files, under the same names',
                search.path,
            )
        if absent := others - search.paths.keys():
            journal.notice(f"{name} has no PSMs for these runs: {', '.join(sorted(absent))}.")


def _key_of(run: pl.DataFrame, searches: Mapping[str, Search]) -> str:
    """The id, if all engines spell it alike: where a file has no scan numbers, each makes up its own."""
    has_ids, has_scans = (not run[column].has_nulls() for column in ("spectrum_id", "scan"))
    if has_ids and not has_scans:
        return "spectrum_id"
    if has_ids:
        ids_are_unique = (
            run.unique(["engine", "spectrum_id", "scan"]).select("engine", "spectrum_id")
        ).is_unique()
        if ids_are_unique.all() and _least_shared(run, "spectrum_id")[1] >= FEWEST_SHARED:
            return "spectrum_id"
    if has_scans:
        _check_scans(run, searches)
        return "scan"
    without_id, without_scan = (
        run.filter(pl.col(key).is_null())["engine"][0] for key in ("spectrum_id", "scan")
    )
    raise InputError(
        f"names its spectra by scan number only, and {without_scan} gives none; search mzML, or MGF with "
        "scan numbers in its titles",
        searches[without_id].paths[run["run"][0]],
    )


def _check_scans(run: pl.DataFrame, searches: Mapping[str, Search]) -> None:
    """A Waters file counts the scans of each function from 1, and only its native ids tell them apart."""
    native = run.filter(pl.col("spectrum_id").str.contains(r"^(\w+=\d+ ?)+$"))
    repeats = native.filter(pl.col("spectrum_id").n_unique().over("engine", "scan") > 1)
    if repeats.height:
        engine, name, scan = repeats.select("engine", "run", "scan").row(0)
        raise InputError(
            f'has several spectra of "{name}" with the scan number {scan}, and the other results do not '
            "give the same ids; search a file whose scans are numbered once",
            searches[engine].paths[name],
        )


def _least_shared(run: pl.DataFrame, key: str) -> tuple[str, float]:
    """The engine that has least in common with the others, the last of equals, and that share."""
    shares: dict[str, float] = {}
    for engine in run["engine"].unique(maintain_order=True):
        own, rest = (run.filter((pl.col("engine") == engine) == side)[key].unique() for side in (True, False))
        shares[engine] = int(own.is_in(rest.implode()).sum()) / min(len(own), len(rest)) if len(rest) else 1.0
    return min(reversed(shares.items()), key=lambda share: share[1])


def _check_spectra(run: pl.DataFrame, searches: Mapping[str, Search]) -> None:
    name = run["run"][0]
    engine, share = _least_shared(run, "spectrum")
    if share < FEWEST_SHARED:
        raise InputError(
            f'shares only {share:.0%} of its spectra of "{name}" with the other results; '
            "give every engine the same file",
            searches[engine].paths[name],
        )
    precursors = run.drop_nulls("precursor_mz").unique(
        ["engine", "spectrum"], keep="first", maintain_order=True
    )
    mz = pl.col("precursor_mz")
    compared = precursors.with_columns(gap=(mz - mz.first().over("spectrum")).abs())
    compared = compared.filter(~pl.col("spectrum").is_first_distinct())
    for engine, gap in (
        compared.group_by("engine", maintain_order=True).agg(pl.col("gap").quantile(0.75)).rows()
    ):
        if gap > SAME_MZ:
            raise InputError(
                f'numbers the spectra of "{name}" differently: the same scans have other precursors in the '
                "other results; give every engine the same file",
                searches[engine].paths[name],
            )
