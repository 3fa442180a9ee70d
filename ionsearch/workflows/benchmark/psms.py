"""Each engine's matches, put on the spectra that were given and accepted by one rule."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.confidence.qvalues import q_values
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.engines import read_engine_result, tables
from ionsearch.formats.engines.launchers.process import Cost
from ionsearch.formats.engines.matches import run_name
from ionsearch.formats.spectra.runs import Run, read_spectra
from ionsearch.formats.text import read_text
from ionsearch.workflows.joining import SAME_MZ

FEWEST_PLACED = 0.5  # of a result's matches in the given runs

_COLUMNS = ("spectrum", "rank", "charge", "precursor_mz", "peptide", "peptidoform", "is_decoy", "score")
_HEADER_SIZE = 1 << 16


class Entrant(NamedTuple):
    """One engine's result. A finished one, which was only read, has no cost and no traps."""

    engine: str
    matches: pl.DataFrame
    files: list[Path]
    cost: Cost | None = None
    command: list[str] | None = None

    @property
    def is_filtered(self) -> bool:
        """An engine that we ran had decoys, even if none of them won a spectrum."""
        return self.cost is None and not self.matches["is_decoy"].any()


def list_spectra(runs: Sequence[Run], journal: Journal) -> pl.DataFrame:
    """A row for each MS2 spectrum, numbered as `spectrum` in the order of reading."""
    parts = [
        pl.DataFrame(
            {
                "spectrum_id": batch.spectrum_id,
                "scan": batch.scan,
                "stated_mz": batch.precursor_mz,
                "low_resolution": batch.low_resolution,
            }
        ).with_columns(pl.col("scan").replace(-1, None), run=pl.lit(run.name))
        for run in runs
        for batch in read_spectra(run, journal)
    ]
    if not parts:
        raise InputError("holds no MS2 spectrum that can be searched", runs[0].path)
    return pl.concat(parts).with_columns(spectrum=pl.int_range(pl.len()))


def read_entrant(
    path: Path, spectra: pl.DataFrame, unimod: Unimod, journal: Journal, decoy_prefix: str = ""
) -> Entrant:
    result = read_engine_result(path, unimod, journal, decoy_prefix)
    found = result.matches
    if result.engine != tables.OURS:
        found = found.filter(rank=1)  # their lower ranks are runners-up, not co-eluting peptides
    own_q = pl.col("q_value") if "q_value" in found.columns else pl.lit(None, pl.Float64)
    matches = _on_spectra(found, spectra, path, journal).select(
        *_COLUMNS, "run", own_q_value=own_q, sequence=pl.col("peptide").str.replace_all("I", "L")
    )
    if matches["is_decoy"].all():
        raise InputError("holds only decoys; check --decoy-prefix", path)
    return Entrant(result.engine, matches, [path])


def read_finished(
    path: Path, spectra: pl.DataFrame, unimod: Unimod, journal: Journal, decoy_prefix: str
) -> Entrant:
    entrant = read_entrant(path, spectra, unimod, journal, decoy_prefix)
    if entrant.is_filtered and not (path.is_dir() or tables.looks_like(read_text(path, _HEADER_SIZE))):
        raise InputError(
            "holds no decoys and no error rates; search with decoys, or give --decoy-prefix", path
        )
    return entrant


def joined(parts: Sequence[Entrant]) -> list[Entrant]:
    """Files of one engine are one result if they are of different runs, and filtered alike."""
    entrants: list[Entrant] = []
    for part in parts:
        for place, earlier in enumerate(entrants):
            is_alike = (earlier.engine, earlier.is_filtered) == (part.engine, part.is_filtered)
            if is_alike and not set(earlier.matches["run"].unique()) & set(part.matches["run"].unique()):
                matches = pl.concat([earlier.matches, part.matches])
                entrants[place] = Entrant(part.engine, matches, earlier.files + part.files)
                break
        else:
            entrants.append(part)
    return entrants


def first_ranks(entrant: Entrant, fdr: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The target matches and the target peptides, with q-values. Ties go to the decoy."""
    ranked = entrant.matches.filter(rank=1).sort("score", "is_decoy", "peptidoform", descending=True)
    best = ranked.unique("spectrum", keep="first", maintain_order=True)
    if entrant.is_filtered:
        best = _as_filtered(best, fdr)
        return best, best.unique("sequence", keep="first", maintain_order=True)
    peptides = best.unique(["sequence", "is_decoy"], keep="first", maintain_order=True)
    return _with_q_values(best), _with_q_values(peptides)


def lower_ranks(entrant: Entrant, fdr: float) -> pl.DataFrame:
    """Our co-eluting peptides, which have an FDR of their own."""
    return _as_filtered(entrant.matches.filter(pl.col("rank") > 1, ~pl.col("is_decoy")), fdr)


def _as_filtered(targets: pl.DataFrame, fdr: float) -> pl.DataFrame:
    targets = targets.with_columns(q_value="own_q_value")
    return targets.filter(passes(fdr))


def passes(fdr: float) -> pl.Expr:
    """A match without a q-value is from a table that its engine has filtered."""
    return (pl.col("q_value") <= fdr).fill_null(True)


def _with_q_values(entries: pl.DataFrame) -> pl.DataFrame:
    q = q_values(entries["score"].to_numpy(), entries["is_decoy"].to_numpy())
    return entries.with_columns(q_value=q).filter(~pl.col("is_decoy"))


def _on_spectra(found: pl.DataFrame, spectra: pl.DataFrame, path: Path, journal: Journal) -> pl.DataFrame:
    given = spectra["run"].unique(maintain_order=True).to_list()
    names: dict[str, Any] = {run_name(name): name for name in given} | {name: name for name in given}
    stated = found["run"].unique().sort().to_list()
    if len(given) == 1 and stated == [run_name(path.name)] and stated[0] not in names:
        journal.notice(f'{path.name} is taken to be of the run "{given[0]}", as it names no other.')
        names[stated[0]] = given[0]
    known = found.filter(pl.col("run").is_in(list(names))).with_columns(pl.col("run").replace(names))
    if known.is_empty():
        raise InputError(
            f'has no match of "{given[0]}" or any other given run; give the spectra that it was searched '
            f"from, under their names{f', such as {stated[0]!r}' if stated else ''}",
            path,
        )
    journal.skip(path.name, "matches of runs that were not given", found.height - known.height)
    placed = max((_joined_on(key, known, spectra) for key in ("spectrum_id", "scan")), key=len)
    if placed.height < FEWEST_PLACED * known.height:
        raise InputError(
            f"has only {placed.height:,} of {known.height:,} matches whose id or scan, and precursor, are "
            "in the spectra; give the same files, as mzML or as MGF with scan numbers",
            path,
        )
    journal.skip(path.name, "matches whose spectrum was not found", known.height - placed.height)
    return placed


def _joined_on(key: str, matches: pl.DataFrame, spectra: pl.DataFrame) -> pl.DataFrame:
    unambiguous = spectra.unique(["run", key], keep="none").select("run", key, "spectrum", "stated_mz")
    placed = matches.join(unambiguous, on=["run", key], maintain_order="left")
    placed = placed.with_columns(pl.col("precursor_mz").fill_null(pl.col("stated_mz")))
    is_near = (pl.col("precursor_mz") - pl.col("stated_mz")).abs() <= SAME_MZ
    # A wide window may hold a precursor further off, so single matches are not judged by it.
    return placed if placed.select(is_near.sum() >= FEWEST_PLACED * pl.len()).item() else placed.clear()
