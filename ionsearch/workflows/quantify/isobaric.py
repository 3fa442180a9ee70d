"""Measure the reporter ions of matched spectra, from MS2 or from the MS3 scans that follow them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from ionsearch.chemistry.labels import LABELS
from ionsearch.chemistry.masses import Tolerance
from ionsearch.core.arrays import Doubles
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.kernels import map_in_threads
from ionsearch.formats.quant.impurities import read_impurities
from ionsearch.formats.spectra.batching import Spectrum, searchable
from ionsearch.formats.spectra.runs import find_runs, read_scans
from ionsearch.formats.spectra.scans import centroids, fragment_spectra
from ionsearch.quant.reporters import precursor_purity, reporter_heights, without_impurities
from ionsearch.quant.tables import ION, normalised
from ionsearch.settings import QuantifySettings
from ionsearch.spectra.envelopes import USUAL_HALF_WINDOW

MATCH_COLUMNS = ("run", "spectrum_id", "scan", "peptidoform", "charge", "proteins")
TMT_WIDTH, ITRAQ_WIDTH = 0.003, 0.01  # m/z; TMT's N and C channels are 0.006 apart
_ABSENT = -2  # no scan has this number, not even an unknown one
_ISOLATED = re.compile(r"ms\d ([\d.]+)@")  # in Thermo's filter line: the precursor of the MS2 step


def measure_reporters(
    psms: pl.DataFrame,
    runs: Mapping[str, Path],
    label: str,
    design: pl.DataFrame,
    settings: QuantifySettings,
    journal: Journal,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ions by run and channel, and each spectrum's reporters as they were measured.

    A channel that the design leaves out is measured too, because it still spills into its neighbours.
    """
    reporters, samples = LABELS[label].reporters, design.filter("is_used").select("run", "channel")
    used = [name for name in reporters if name in samples["channel"]]
    lot = read_impurities(settings.impurities, reporters, used) if settings.impurities else None
    ppm, da = Tolerance.parse(settings.reporter_tol or f"{TMT_WIDTH if 'tmt' in label else ITRAQ_WIDTH}Da")
    # A wide tolerance cannot part N from C, so then only the channels of the kit may claim a peak.
    kit = {*design["channel"], *(lot[0] if lot else ())} if settings.reporter_tol else reporters
    channels = {name: mz for name, mz in reporters.items() if name in kit}
    first = psms.filter(rank=1)
    journal.skip(
        "the matches",
        "co-eluting matches, whose reporters are another peptide's too",
        psms.height - first.height,
    )

    def measure(run: str) -> pl.DataFrame:
        return _measure_run(first.filter(run=run), runs[run], channels, da + ppm * 1e-6 * reporters[used[0]])

    parts = []
    with journal.stage("Measuring reporter ions", len(runs)):
        for part in map_in_threads(measure, runs, settings.threads):
            parts.append(part)
            journal.advance(1)
    spectra = pl.concat(parts)
    has_reporters, is_pure = (
        pl.any_horizontal(pl.col(used).is_not_null()),
        pl.col("purity").fill_null(1) >= settings.min_purity,
    )
    journal.skip("the matches", "matches without reporter ions", spectra.filter(~has_reporters).height)
    journal.skip(
        "the matches",
        f"matches with a purity below {settings.min_purity:g}",
        spectra.filter(has_reporters, ~is_pure).height,
    )
    if settings.min_purity and (unknown := spectra["purity"].null_count()):
        journal.notice(f"{unknown:,} matches have no MS1 peaks to tell their purity, and are all kept.")
    spectra = spectra.with_columns(is_used=has_reporters & is_pure)
    _doubt_channels(spectra, used, journal)
    return _ions(spectra.filter("is_used"), samples, lot, settings.normalise), spectra


def _doubt_channels(spectra: pl.DataFrame, used: list[str], journal: Journal) -> None:
    for name in used:
        twin = name.translate(str.maketrans("NC", "CN"))
        if twin in spectra and twin not in used and spectra[twin].sum() > 10 * spectra[name].sum():
            journal.notice(
                f"{name} is all but empty, and {twin} is not; if that is the sample, write {twin}."
            )


def _ions(
    spectra: pl.DataFrame, samples: pl.DataFrame, lot: tuple[list[str], Doubles] | None, normalise: bool
) -> pl.DataFrame:
    names = lot[0] if lot else samples["channel"].unique(maintain_order=True).to_list()
    heights = spectra.select(names).fill_null(0).to_numpy()
    amounts = pl.DataFrame(without_impurities(heights, lot[1]) if lot else heights, names, orient="row")
    ions = (
        spectra.select("run", *ION)
        .hstack(amounts)
        .unpivot(names, index=["run", *ION], variable_name="channel", value_name="intensity")
        .join(samples, on=["run", "channel"], how="semi")
        .group_by("run", *ION, "channel", maintain_order=True)
        .agg(pl.col("intensity").sum())
        .filter(pl.col("intensity") > 0)
    )
    if normalise and ions.height:
        ions = pl.concat(normalised(own, "channel") for own in ions.partition_by("run"))
    return ions


def _measure_run(psms: pl.DataFrame, path: Path, channels: Mapping[str, float], width: float) -> pl.DataFrame:
    (run,), quiet, mz = find_runs([path]), QuietJournal(), np.array(list(channels.values()))
    spectrum_of = psms.select(pl.coalesce("spectrum_id", pl.col("scan").cast(pl.String))).to_series()
    if spectrum_of.has_nulls() or spectrum_of.is_duplicated().any():
        raise InputError("each of its first-ranked matches needs a spectrum_id or scan of its own", path)
    from_ms3: dict[int, Doubles] = {}  # by the scan of the MS2 spectrum
    row_of = {
        key: row
        for column in ("scan", "spectrum_id")
        for row, key in enumerate(psms[column])
        if key is not None
    }
    heights, purity = np.zeros((psms.height, len(mz))), np.full(psms.height, np.nan)
    scans = np.full(psms.height, _ABSENT)

    def noting_ms3(all_scans: Iterable[Spectrum]) -> Iterator[Spectrum]:
        for scan, parent in _with_parents(all_scans):
            if parent is not None:
                from_ms3.setdefault(parent, reporter_heights(*centroids(scan), mz, width))
            yield scan

    spectra = fragment_spectra(noting_ms3(read_scans(run, quiet)), run.name, path, quiet)
    precursors = psms.select("precursor_mz", "charge").rows()
    for spectrum in searchable(spectra, run.name, path, quiet):
        # Other engines do not keep our ids, so a scan number serves until the id itself is met.
        by_scan = row_of.get(spectrum.scan)
        row = row_of.get(
            spectrum.spectrum_id, by_scan if by_scan is not None and scans[by_scan] == _ABSENT else None
        )
        if row is not None:
            scans[row], heights[row] = spectrum.scan, reporter_heights(*spectrum.peaks, mz, width)
            purity[row] = _purity(spectrum, *precursors[row])
    if absent := np.count_nonzero(scans == _ABSENT):
        raise InputError(
            f"lacks {absent:,} of the {psms.height:,} matched spectra; is it the run that was searched?", path
        )
    if from_ms3:
        heights = np.reshape(
            [from_ms3.get(scan, np.zeros(len(mz))) for scan in scans.tolist()], heights.shape
        )
    measured = pl.DataFrame(np.where(heights > 0, heights, np.nan), list(channels), orient="row")
    return (
        psms.select(*MATCH_COLUMNS, ms_level=3 if from_ms3 else 2, purity=pl.Series(purity))
        .hstack(measured)
        .fill_nan(None)
    )


def _with_parents(scans: Iterable[Spectrum]) -> Iterator[tuple[Spectrum, int | None]]:
    """Beside an MS3 scan, the number of its MS2: the one that it names, or the last of the same precursor."""
    number_of: dict[str, int] = {}
    latest: dict[str, int] = {}
    for scan in scans:
        isolated = found[1] if (found := _ISOLATED.search(scan.filter_line)) else ""
        if scan.level == 2:
            number_of[scan.spectrum_id] = latest[isolated] = scan.scan
        named = next((number_of[name] for name in scan.parents if name in number_of), latest.get(isolated))
        yield scan, named if scan.level == 3 else None


def _purity(spectrum: Spectrum, precursor_mz: float | None, charge: int) -> float:
    if spectrum.survey is None:
        return math.nan
    window = spectrum.isolation_low, spectrum.isolation_high
    if math.isnan(window[0]):
        window = spectrum.precursor_mz - USUAL_HALF_WINDOW, spectrum.precursor_mz + USUAL_HALF_WINDOW
    return precursor_purity(*spectrum.survey, window, precursor_mz or spectrum.precursor_mz, charge)
