"""The plots of a benchmark, as PNG."""

import io
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ionsearch.report.page import COLOURS

Summary = Mapping[str, Any]

_COMPANY = {
    "shared": ("shared", "#999999"),
    "alone": ("its alone", "#d55e00"),
    "lower_ranks": ("lower ranks", "#0072b2"),
}
_STYLE: dict[Any, Any] = {"axes.spines.top": False, "axes.spines.right": False, "text.parse_math": False}
_WIDTH = 10
_SETS_SHOWN = 10
_PANELS_ACROSS = 3


def plots(summary: Summary) -> dict[str, bytes]:
    if not summary["engines"]:
        return {}
    drawers = {"yield": _yield, "correlation": _correlation}
    if summary["overlap"]["psms"]:
        drawers["overlap"] = _overlap
    with rc_context(_STYLE):
        return {name: _png(draw(summary)) for name, draw in drawers.items()}


def _yield(summary: Summary) -> Figure:
    figure = Figure(figsize=(_WIDTH, 3.4), layout="constrained")
    curves, time, memory = figure.subplots(1, 3, width_ratios=[2, 1, 1])
    for number, one in enumerate(summary["engines"]):
        colour, name = COLOURS[number % len(COLOURS)], one["name"]
        if one["curve"]:
            curves.plot(one["curve"]["q_value"], one["curve"]["psms"], color=colour, label=name)
        else:
            curves.plot(summary["fdr"], one["psms"]["accepted"], "o", color=colour, label=name)
        if one["seconds"] is not None:
            time.bar_label(time.bar(name, one["seconds"], 0.6, color=colour), fmt="{:,.1f}")
            memory.bar_label(
                memory.bar(name, one["peak_memory_bytes"] / 1e6, 0.6, color=colour), fmt="{:,.0f}"
            )
    curves.axvline(summary["fdr"], color="grey", linewidth=0.6)
    curves.set(title="First-ranked PSMs", xlabel="q-value threshold", xlim=0, ylim=0)
    curves.xaxis.set_major_formatter(PercentFormatter(1))
    curves.legend(frameon=False, fontsize="small")
    for axes, title in (time, "Seconds"), (memory, "Peak memory, MB"):
        axes.set_title(title)
        axes.margins(0.12)
        axes.tick_params("x", labelsize="small")
    return figure


def _overlap(summary: Summary) -> Figure:
    """A bar for each set of engines, over a column of dots that says which they are."""
    names = [one["name"] for one in summary["engines"]]
    figure = Figure(figsize=(_WIDTH, 2.6 + 0.3 * len(names)), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", height_ratios=[7, len(names)])
    for (bars, dots), level, title in zip(grid.T, ("psms", "peptides"), ("PSMs", "Peptides"), strict=True):
        sets = summary["overlap"][level][:_SETS_SHOWN]
        drawn = bars.bar(range(len(sets)), [one["count"] for one in sets], 0.6, color=COLOURS[0])
        bars.bar_label(drawn, fmt="{:,.0f}")
        bars.set_title(title)
        bars.margins(y=0.12)
        for place, one in enumerate(sets):
            colours = ["#222222" if name in one["engines"] else "#dddddd" for name in names]
            dots.scatter([place] * len(names), range(len(names)), c=colours, s=60)
        dots.set(xticks=[], ylim=(len(names) - 0.5, -0.5), frame_on=False)
        dots.set_yticks(range(len(names)), names if level == "psms" else [""] * len(names))
        dots.tick_params(length=0)
    return figure


def _correlation(summary: Summary) -> Figure:
    engines = summary["engines"]
    across = min(len(engines), _PANELS_ACROSS)
    rows = -(-len(engines) // across)
    figure = Figure(figsize=(_WIDTH, 0.3 + 2.6 * rows), layout="constrained")
    for number, one in enumerate(engines, 1):
        axes = figure.add_subplot(rows, across, number)
        axes.set_title(textwrap.fill(one["name"], 34), fontsize="medium")
        _histograms(axes, one["correlation"])
    figure.supxlabel("Correlation of observed with predicted intensities", fontsize="medium")
    figure.supylabel("Share of the group", fontsize="medium")
    return figure


def _histograms(axes: Axes, groups: Mapping[str, Any]) -> None:
    for company, (word, colour) in _COMPANY.items():
        if measured := groups[company]["measured"]:
            shares = np.array(groups[company]["histogram"]) / measured
            edges, is_filled = np.linspace(-1, 1, len(shares) + 1), company == "shared"
            label = f"{word} ({measured:,})"
            axes.stairs(
                shares, edges, color=colour, label=label, fill=is_filled, alpha=0.5 if is_filled else 1
            )
    axes.set_xlim(-0.4, 1.02)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    if axes.patches:
        axes.legend(frameon=False, fontsize="small", loc="upper left")


def _png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return image.getvalue()
