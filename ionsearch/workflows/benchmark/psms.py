"""Reading the spectra of a benchmark, and each engine's PSMs for them."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.frames import SEQUENCE
from ionsearch.core.journal import Journal
from ionsearch.evaluation.entrants import Entrant
from ionsearch.evaluation.placing import on_spectra
from ionsearch.formats.engines import read_engine_result, tables
from ionsearch.formats.engines.psms import first_place, run_name, undecoded
from ionsearch.formats.spectra.runs import Run, read_spectra
from ionsearch.formats.text import read_text

_COLUMNS = ("spectrum", "rank", "charge", "precursor_mz", "peptide", "peptidoform", "is_decoy", "score")
_HEADER_SIZE = 1 << 16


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
    found, is_ours = result.psms, result.engine == tables.OURS
    if not is_ours:
        found = found.filter(rank=1)  # their lower ranks are runners-up, not co-eluting peptides
    own_q = pl.col("q_value") if "q_value" in found.columns else pl.lit(None, pl.Float64)
    found = _in_given_runs(found, spectra["run"].unique(maintain_order=True).to_list(), path, journal)
    psms = on_spectra(found, spectra, path, journal).select(
        *_COLUMNS, "run", own_q_value=own_q, sequence=SEQUENCE
    )
    journal.tell(path.name)
    if psms["is_decoy"].all():
        raise InputError("holds only decoys; check --decoy-prefix", path)
    return Entrant(result.engine, psms, [path], is_ours)


def read_finished(
    path: Path, spectra: pl.DataFrame, unimod: Unimod, journal: Journal, decoy_prefix: str
) -> Entrant:
    entrant = read_entrant(path, spectra, unimod, journal, decoy_prefix)
    if entrant.is_filtered and not (path.is_dir() or tables.looks_like(read_text(path, _HEADER_SIZE))):
        raise InputError(
            "holds no decoys and no error rates; search with decoys, or give --decoy-prefix", path
        )
    return entrant


def _in_given_runs(found: pl.DataFrame, given: list[str], path: Path, journal: Journal) -> pl.DataFrame:
    """The PSMs of the runs that were given, under those runs' names."""
    names = {run_name(name): name for name in given} | {name: name for name in given}
    names = {plain: names[run] for plain, run in undecoded(names).items()} | names
    stated = found["run"].unique().sort().to_list()
    if len(given) == 1 and stated == [run_name(path.name)] and stated[0] not in names:
        journal.notice(f'{path.name} is taken to be of the run "{given[0]}", as it names no other.')
        names[stated[0]] = given[0]
    known = found.filter(pl.col("run").is_in(list(names))).with_columns(pl.col("run").replace(names))
    if known.is_empty():
        raise InputError(
            f'has no PSM of "{given[0]}" or any other given run; give the spectra that it was searched '
            f"from, under their names{f', such as {stated[0]!r}' if stated else ''}",
            path,
        )
    others = found.filter(~pl.col("run").is_in(list(names)))
    journal.skip(path.name, "PSMs of runs that were not given", others.height, first_place(others))
    return known
