"""A result folder, read back: what was identified, and where its spectra are now."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.frames import with_null_columns
from ionsearch.core.journal import Journal
from ionsearch.formats.engines.psms import run_name
from ionsearch.formats.spectra.runs import EXTENSION, find_runs, is_vendor_run
from ionsearch.formats.store.settings import read_settings
from ionsearch.formats.tables import read_table
from ionsearch.formats.text import excerpt, read_text
from ionsearch.settings import SearchSettings

PSMS = "psms.tsv"

_TYPES: dict[str, type[pl.DataType]] = {
    **dict.fromkeys(["run", "spectrum_id", "peptide", "peptidoform", "proteins", "protein_site"], pl.String),
    **dict.fromkeys(["activation", "match_type", "second_modification", "known_form"], pl.String),
    **dict.fromkeys(["site_probabilities", "glycan"], pl.String),
    **dict.fromkeys(["scan", "rank", "charge", "modification_site"], pl.Int64),
    **dict.fromkeys(["rt", "precursor_mz", "modification_mass", "site_probability"], pl.Float64),
    **dict.fromkeys(["score", "q_value", "modification_q_value", "glycan_q_value"], pl.Float64),
    "is_decoy": pl.Boolean,
}
_NOT_RESIDUES = r"<[^>]*>|\{[^}]*\}|\[(?:[^\]\[]|\[[^\]\[]*\])*\]|[^A-Z]"


class StoredSearch(NamedTuple):
    folder: Path
    psms: pl.DataFrame  # every row; the usual columns are null where the table lacks them
    settings: SearchSettings
    runs: dict[str, dict[str, Any]]  # what the summary says of each
    accepted_counts: dict[str, int]  # by table, as the summary has them

    def accepted_psms(self, journal: Journal) -> pl.DataFrame:
        return self._accepted(self.psms, "psms", journal)

    def accepted_proteins(self, journal: Journal) -> pl.DataFrame | None:
        path = self.folder / "proteins.tsv"
        return (
            self._accepted(_read(path, ("protein", "proteins")), "proteins", journal)
            if path.is_file()
            else None
        )

    def locate(self, runs: Iterable[str], spectra: Sequence[Path]) -> dict[str, Path]:
        stated = {run: facts.get("path") or "" for run, facts in self.runs.items()}
        # The runs of a rescored result point to another engine's tables, which are no spectra.
        searched = {
            run: path for run, path in stated.items() if EXTENSION.search(path) or "format" in self.runs[run]
        }
        return locate_runs(runs, searched, self.folder, spectra)

    def _accepted(self, table: pl.DataFrame, level: str, journal: Journal) -> pl.DataFrame:
        """A small search accepts some above its FDR, which only the summary's count tells."""
        is_counted = pl.struct("q_value", -pl.col("score")).rank("ordinal") <= self.accepted_counts.get(
            level, 0
        )
        targets = table.filter(~pl.col("is_decoy").fill_null(False))
        passing = targets.filter((pl.col("q_value").fill_null(0) <= self.settings.fdr) | is_counted)
        journal.skip(
            f"{level}.tsv", "rows that are decoys or were not accepted", table.height - passing.height
        )
        return passing


def read_search(folder: Path) -> StoredSearch:
    """Only psms.tsv must be there."""
    if not (folder / PSMS).is_file():
        raise InputError(
            f"holds no {PSMS}; give the result folder of a search" if folder.is_dir() else "no such folder",
            folder,
        )
    path = folder / "settings.toml"
    settings = read_settings(path) if path.is_file() else SearchSettings()
    psms = _read(folder / PSMS, ("run", "peptidoform")).with_columns(
        pl.col("peptide").fill_null(pl.col("peptidoform").str.replace_all(_NOT_RESIDUES, "")),
        pl.col("rank").fill_null(1),
        pl.col("activation").fill_null("collisional"),
    )
    return StoredSearch(folder, psms, settings, *_read_summary(folder / "summary.json"))


def locate_runs(
    runs: Iterable[str], searched: dict[str, str], folder: Path, spectra: Sequence[Path]
) -> dict[str, Path]:
    """Among `spectra`, or else where the search read them, or else in or beside the result folder."""
    given = {run.name: run.path for run in find_runs(spectra)} if spectra else {}
    nearby = folder, folder.resolve().parent
    beside = [file for near in nearby for file in sorted(near.glob("*")) if EXTENSION.search(file.name)]
    beside.sort(key=is_vendor_run)  # a converted file comes before its original
    names = [run_name(path) for path in searched.values()]
    located = {}
    for run in runs:
        places, name = [given.get(run)], run_name(searched.get(run, run))
        is_clear = names.count(name) <= 1  # runs whose files share a name are told apart by their folders
        places += [given.get(name)] * is_clear
        if run in searched:
            *_, parent, file = "", *PureWindowsPath(searched[run]).parts  # splits at either kind of slash
            places += [Path(searched[run]), *(near / parent / file for near in nearby)]
            places += [near / file for near in nearby] * is_clear
        places += [file for file in beside if is_clear and run_name(file.name) == name]
        found = (place for place in places if place and (place.is_file() or is_vendor_run(place)))
        if not (path := next(found, None)):
            was = f", which was {searched[run]}" if run in searched else ""
            cure = "put it in or beside this folder, or name it with --spectra"
            raise InputError(f"cannot find the run {excerpt(run)}{was}; {cure}", folder)
        located[run] = path
    return located


def _read(path: Path, needed: Sequence[str]) -> pl.DataFrame:
    table = read_table(path, _TYPES)
    table = table.filter(pl.any_horizontal(pl.all().is_not_null()))
    for name in needed:
        if name not in table.columns:
            raise InputError(f"has no column {name}", path)
        if table[name].has_nulls():
            raise InputError(f"has no {name}", path, table[name].is_null().arg_true()[0] + 2)
    return with_null_columns(table, _TYPES)


def _read_summary(path: Path) -> tuple[dict[str, dict[str, Any]], dict[str, int]]:
    if not path.is_file():
        return {}, {}
    text = read_text(path)
    try:
        summary: dict[str, Any] = json.loads(text)
        counts: dict[str, int] = {
            level: int(summary[level]) for level in ("psms", "proteins") if level in summary
        }
        return {run["run"]: run for run in summary.get("runs", [])}, counts
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError("is damaged; search again, or remove it", path) from None
