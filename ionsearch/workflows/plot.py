"""Draw one spectrum of a search's result."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from ionsearch.chemistry.placed import is_sure
from ionsearch.core.errors import InputError
from ionsearch.core.journal import QuietJournal
from ionsearch.core.machine import available_cores
from ionsearch.formats.spectra.intact import read_deconvoluted
from ionsearch.formats.spectra.lookup import fetch_spectra
from ionsearch.formats.spectra.runs import find_runs
from ionsearch.formats.store.identified import PSMS, read_search
from ionsearch.formats.store.results import write_file
from ionsearch.formats.text import excerpt
from ionsearch.matching.scoring.chances import WIDE_ERROR
from ionsearch.report.spectrum import picture
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra
from ionsearch.tables.proteoforms import is_validated
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.results.exhibits import annotated

_KINDS = ("png", "svg")
_SAME_TIME = 0.01  # seconds (a guess)


def plot(
    result: FilePath,
    spectrum_id: str | int,
    *,
    run: str | None = None,
    spectra: FilePaths = (),
    out: FilePath | None = None,
) -> Path:
    """Save a picture of one spectrum, with an annotated panel for each of its PSMs.

    Parameters
    ----------
    result : path
        The folder that a search wrote.
    spectrum_id : str or int
        The `spectrum_id` in psms.tsv, or a scan number.
    run : str, optional
        The spectrum's run. It is needed if several runs have such a spectrum.
    spectra : path or list of paths, optional
        Where the runs are now, if they have moved since the search.
    out : path, optional
        A .png or .svg file. The default is RUN_SCAN.png in the working folder.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> picture = ionsearch.plot("results", 1204, out="spectrum.svg")
    """
    kind = Path(out).suffix.lower().lstrip(".") if out else _KINDS[0]
    if kind not in _KINDS:
        raise InputError("cannot be drawn; end the name with .png or .svg", out)
    search, name = read_search(Path(result)), str(spectrum_id)
    if not search.runs or not all("calibration" in facts for facts in search.runs.values()):
        raise InputError(
            "is not the whole result of `ionsearch search`, so it has no spectra to draw", result
        )
    if run is not None and run not in search.runs:
        raise InputError(f"has no run {excerpt(run)}; its runs are {', '.join([*search.runs][:10])}", result)
    psms = _psms_of(search.psms if run is None else search.psms.filter(run=run), name, Path(result) / PSMS)
    if psms.height:
        run, name = psms.select("run", "spectrum_id").row(0)
    elif run is None and len(search.runs) > 1:
        raise InputError(f"lists no spectrum {excerpt(name)}; give --run to draw it with no PSM", result)
    run = run or next(iter(search.runs))
    path = search.locate([run], as_paths(spectra))[run]
    scans = [int(name)] if psms.is_empty() and re.fullmatch("[0-9]{1,18}", name) else []
    is_top_down = search.settings.top_down
    batch = _fetch_deconvoluted(path, name, scans) if is_top_down else fetch_spectra(path, [name], scans)
    if not batch.size:
        raise InputError(f"has no MS2 spectrum {excerpt(name)}", path)
    is_far = (pl.col("precursor_mz") - batch.precursor_mz[0]).abs() > WIDE_ERROR
    is_far &= not is_top_down  # a proteoform may have another charge than the ion that was isolated
    if psms.filter(is_far | ((pl.col("rt") - batch.rt[0]).abs() > _SAME_TIME)).height:
        raise InputError(
            f"has another spectrum under {excerpt(name)}; is it the run that was searched?", path
        )
    found = None
    if psms.height:
        found = annotated(
            psms, batch.peaks.take(np.zeros(psms.height, int)), search.settings, [search.runs[run]]
        )
    file = Path(
        out
        or re.sub(r"[^\w.]+", "_", f"{run}_{batch.scan[0] if batch.scan[0] >= 0 else name}")[:100] + ".png"
    )
    title = f"{run}, {batch.spectrum_id[0]}, m/z {batch.precursor_mz[0]:.4f}"
    psms = psms.with_columns(is_sure=is_sure(search.settings.fdr))
    if is_top_down:
        psms = psms.with_columns(is_validated=is_validated(search.settings.fdr))
    write_file(file, picture(title, batch.peaks.take(np.zeros(1, int)), psms, found, kind))
    return file


def _fetch_deconvoluted(path: Path, name: str, scans: list[int]) -> DeconvolutedSpectra:
    """The spectrum of that name, or else the first of those scans."""
    spectra = read_deconvoluted(find_runs([path])[0], QuietJournal(), available_cores())
    if spectra is None:
        raise InputError(f"has no MS2 spectrum {excerpt(name)}", path)
    is_named = np.array(spectra.spectrum_id) == name
    return spectra.take(np.flatnonzero(is_named if is_named.any() else np.isin(spectra.scan, scans))[:1])


def _psms_of(psms: pl.DataFrame, name: str, path: Path) -> pl.DataFrame:
    own = psms.filter(spectrum_id=name)
    own = own if own.height else psms.filter(pl.col("scan").cast(pl.String) == name)
    if len(runs := own["run"].unique(maintain_order=True)) > 1:
        raise InputError(
            f"has {excerpt(name)} in several runs ({', '.join(runs[:10])}); choose with --run", path
        )
    if own["spectrum_id"].n_unique() > 1:
        raise InputError(f"has several spectra of scan {name}; give the spectrum_id", path)
    return own.sort("rank")
