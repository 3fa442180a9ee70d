"""The sections of the report on the measurement: mass errors, retention, and the runs side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ionsearch.core.curves import median_curve
from ionsearch.matching.scoring.fragments import NO_PEAK, AnnotatedSpectra
from ionsearch.report.page import BLUE, COLOURS, GREY, Section, Table, cell, chart, label, shortened
from ionsearch.report.scores import histogram

# Guesses at what keeps a chart legible and the page small.
MOST_POINTS = 3000
MOST_RUNS = 200
POINTS_PER_KNOT = 40

PRECURSOR_ERROR = 1e6 * pl.col("error") / pl.col("observed_mass")  # in ppm, after calibration
_BEFORE = PRECURSOR_ERROR + pl.col("precursor_drift_ppm")
_IS_EXACT = pl.col("match_type") == "exact"
_IS_TIMED = _IS_EXACT & pl.col("rt").is_not_null() & pl.col("predicted_rt").is_finite()


def mass_errors(accepted: pl.DataFrame, spectra: AnnotatedSpectra | None) -> Section | None:
    if spectra is None:
        return None
    seen = spectra.fragments[spectra.fragments["peak"] != NO_PEAK]
    errors: dict[str, Any] = {
        "precursor": accepted.filter(_IS_EXACT).select(before=_BEFORE, after=PRECURSOR_ERROR).to_numpy().T,
        "fragment": [
            1e6 * (mz[seen["peak"]] / seen["mz"] - 1) for mz in (spectra.peaks.mz, spectra.calibrated_mz)
        ],
    }
    charts, medians = [], []
    for kind, (before, after) in errors.items():
        if len(before):
            samples = {"before calibration": before, "after": after}
            charts.append(histogram(samples, [GREY, BLUE], f"{kind} error, ppm", f"{kind}s"))
            medians.append(f"from {np.median(before):+.1f} to {np.median(after):+.1f} ppm for {kind}s")
    text = "Precursors of exact PSMs, and fragments of those in the table. Calibration moves the median"
    return Section("Mass error", f"{text} {' and '.join(medians)}.", charts, is_wide=True) if charts else None


def retention(accepted: pl.DataFrame) -> Section | None:
    if "predicted_rt" not in accepted:
        return None
    timed = accepted.select("run", "rt", "predicted_rt").filter(accepted.select(_IS_TIMED).to_series())
    if timed.is_empty():
        return Section("Retention", "No exact PSM has both a measured and a predicted time.")
    runs = timed["run"].unique(maintain_order=True)
    traces = []
    for run, colour in zip(runs, COLOURS, strict=False):
        own = timed.filter(run=run)
        minutes, predicted = own["rt"].to_numpy() / 60, own["predicted_rt"].to_numpy()
        step = 1 + own.height * min(len(runs), len(COLOURS)) // MOST_POINTS
        curve, shared = (
            median_curve(minutes, predicted, POINTS_PER_KNOT, 40),
            {"name": label(run, 24), "legendgroup": label(run)},
        )
        marker = {"color": colour, "size": 4, "opacity": 0.4}
        traces += [
            shared | {"x": minutes[::step], "y": predicted[::step], "mode": "markers", "marker": marker},
            shared
            | {"x": curve.x, "y": curve.y, "mode": "lines", "line": {"color": colour}, "showlegend": False},
        ]
    some = f" Only the first {len(COLOURS)} runs are drawn." * (len(runs) > len(COLOURS))
    return Section(
        "Retention",
        f"Up to {MOST_POINTS:,} exact PSMs, with a running median. Over a whole gradient they should "
        f"form one rising band.{some}",
        [chart(traces, "observed, minutes", "predicted, on the model's scale")],
    )


def runs(accepted: pl.DataFrame, searched: Sequence[Mapping[str, Any]], is_top_down: bool) -> Section:
    level, counted = ("Proteoforms", "proteoform") if is_top_down else ("Peptides", "peptide_hash")
    measures = {level: (pl.col(counted).n_unique(), ",")}
    if "predicted_rt" in accepted:
        times = (pl.col(name).filter(_IS_TIMED) for name in ("rt", "predicted_rt"))
        measures |= {
            "Modified": ((pl.col("modification_mass").is_not_null() & pl.col("is_sure")).mean(), ".0%"),
            "Precursor error, ppm": (_BEFORE.filter(_IS_EXACT).median(), "+.1f"),
            "Retention r": (pl.corr(*times), ".2f"),
        }
    named = {heading: measure for heading, (measure, _) in measures.items()}
    found = (
        accepted.group_by("run")
        .agg(first=(pl.col("rank") == 1).sum(), **named)
        .rows_by_key("run", named=True, unique=True)
    )
    shown, rows, shares = searched[:MOST_RUNS], [], []
    tolerances = [key for key in ("precursor_tol", "fragment_tol") if key in shown[0]]
    for run in shown:
        own = found.get(run["run"], {})
        shares.append(own.get("first", 0) / max(run["spectra"], 1))
        counts = cell(run["spectra"]), cell(shares[-1], ".0%"), cell(run["psms"])
        measured = (cell(own.get(heading), style) for heading, (_, style) in measures.items())
        rows.append([shortened(run["run"], 60), *counts, *measured, *(run[key] for key in tolerances)])
    headings = [key.replace("_tol", " tolerance").capitalize() for key in tolerances]
    bars = {
        "type": "bar",
        "x": list(range(len(shown))),
        "y": shares,
        "hovertext": [label(run["run"]) for run in shown],
    }
    names = {
        "tickvals": bars["x"],
        "ticktext": [label(run["run"], 24) for run in shown],
        "showticklabels": len(shown) <= 40,
    }
    left_out = f" The first {MOST_RUNS} of {len(searched):,} are shown; summary.json has all." * (
        len(searched) > MOST_RUNS
    )
    return Section(
        "Runs",
        f"At the FDR of the whole study.{left_out}",
        [chart([bars], names, {"title": "spectra identified", "tickformat": ".0%"}, height=220)]
        if len(shown) > 1
        else [],
        Table(["Run", "Spectra", "Identified", "PSMs", *measures, *headings], rows),
        is_wide=True,
    )
