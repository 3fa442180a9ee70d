"""The sections of the report on the score and the error rate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ionsearch.matching.glycans.features import GLYCAN_MEANINGS
from ionsearch.matching.peptides.features import FEATURE_MEANINGS
from ionsearch.report.page import BLUE, GREY, ORANGE, Chart, Section, chart, label

# Guesses at what keeps a chart legible and the page small.
BINS = 60
MOST_FEATURES = 15

PEPTIDE_MEANINGS = FEATURE_MEANINGS | GLYCAN_MEANINGS


def histogram(samples: Mapping[str, np.ndarray], colours: list[str], x: str, y: str, **layout: Any) -> Chart:
    """On shared bins, which leave out the wildest thousandth at each end."""
    values = np.concatenate([*samples.values()])
    edges = np.histogram_bin_edges(values, BINS, tuple(np.quantile(values, [0.001, 0.999], method="nearest")))
    bars = {"type": "bar", "x": (edges[1:] + edges[:-1]) / 2, "opacity": 0.65}
    traces = [
        bars | {"y": np.histogram(sample, edges)[0], "name": name, "marker": {"color": colour}}
        for (name, sample), colour in zip(samples.items(), colours, strict=True)
    ]
    return chart(traces, x, y, barmode="overlay", bargap=0, **layout)


def upright(x: float) -> dict[str, Any]:
    line = {"color": GREY, "dash": "dot", "width": 1.5}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": line}


def targets_and_decoys(psms: pl.DataFrame) -> Section | None:
    first = psms.select("rank", "score", "is_decoy", "accepted").filter(pl.col("score").is_finite(), rank=1)
    if first.is_empty():
        return None
    score, is_decoy, is_accepted = (first[name].to_numpy() for name in ("score", "is_decoy", "accepted"))
    samples = {"targets": score[~is_decoy], "decoys": score[is_decoy]}
    lines = [upright(float(score[is_accepted].min()))] if is_accepted.any() else []
    return Section(
        "Targets and decoys",
        "Each spectrum's best PSM. At low scores the two should agree. The line marks the lowest accepted.",
        [histogram(samples, [BLUE, ORANGE], "score", "spectra", shapes=lines)],
    )


def yields(psms: pl.DataFrame, peptides: pl.DataFrame, fdr: float, level_name: str) -> Section:
    grid, traces = np.linspace(0, max(0.05, min(2 * fdr, 1)), 201), []
    for name, level in ("PSMs", psms), (level_name, peptides):
        q = level["q_value"].filter(~level["is_decoy"]).sort().to_numpy()
        traces.append({"x": grid, "y": np.searchsorted(q, grid, "right"), "name": name, "mode": "lines"})
    x, y = (
        {"title": "q-value", "tickformat": ".0%", "hoverformat": ".2%"},
        {"title": "targets", "rangemode": "tozero"},
    )
    return Section(
        "Yield",
        "What each q-value would accept. If a curve is steep at the line, many PSMs are borderline.",
        [chart(traces, x, y, shapes=[upright(fdr)])],
    )


def weights(score: Mapping[str, Any], meanings: Mapping[str, str]) -> Section:
    heaviest = sorted(score["weights"].items(), key=lambda item: -abs(item[1]))[:MOST_FEATURES]
    if not heaviest:
        return Section("Feature weights", f"No weights were learned ({score['method']}).")
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": [label(name) for name, _ in heaviest],
        "x": [weight for _, weight in heaviest],
        "marker": {"color": [BLUE if weight > 0 else ORANGE for _, weight in heaviest]},
        "hovertext": [label(meanings.get(name, ""), 200) for name, _ in heaviest],
    }
    return Section(
        "Feature weights",
        f"The top {len(heaviest)} of {len(score['weights'])} features in the score ({score['method']}).",
        [chart([bars], "weight", {"type": "category", "autorange": "reversed", "dtick": 1})],
    )
