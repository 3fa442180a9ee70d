"""The card of a folder of models. Every word and number comes from its metrics.json."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ionsearch.core.arrays import Doubles
from ionsearch.evaluation.tag_recall import RANDOM_TAGS, TOPS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CARD, PLOT = "README.md", "plot.png"
FIGURE_HEADINGS = ("Model", "Measure", "This folder", "Shipped")
_FIGURES = {
    "tag_recall_top10": ("tags", "true tag of either end in the top 10"),
    "tag_recall_top50": ("tags", "true tag of either end in the top 50"),
    "prefix_average_precision": ("tags", "average precision, prefix"),
    "suffix_average_precision": ("tags", "average precision, suffix"),
    "intensity_pearson": ("intensity", "median Pearson"),
    "retention_pearson": ("retention", "Pearson"),
    "de_novo_peptides": ("de_novo", "peptides read right"),
    "de_novo_residues": ("de_novo", "residues read right"),
    "de_novo_sure": ("de_novo", "right, of the readings with a probability of 0.9 or more"),
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73")

Metrics = Mapping[str, Any]


def figure_rows(metrics: Metrics) -> list[tuple[str, ...]]:
    shipped = metrics["shipped"] or {}
    return [
        (
            model if model in metrics["trained"] else f"{model} (shipped)",
            measure,
            _rate(metrics.get(name)),
            _rate(shipped.get(name)),
        )
        for name, (model, measure) in _FIGURES.items()
    ]


def card_text(metrics: Metrics) -> str:
    width = len(FIGURE_HEADINGS) - (metrics["shipped"] is None)
    trained = ", ".join(metrics["trained"]) or "none"
    parts = [
        "# Model card",
        f"Models trained by ionsearch {metrics['ionsearch_version']}: {trained}. "
        "`ionsearch search --models` takes this folder, and uses the shipped model for any that it lacks.",
        "## Figures",
        f"Spectra held out: {metrics['test']['spectra']:,}, from {_plain(metrics['test']['source'])}. "
        "Their peptides, and a tenth of those of each retention table, were left out of every training file."
        + (" The shipped models may have seen some of them." if metrics["shipped"] else ""),
        _table(FIGURE_HEADINGS[:width], [row[:width] for row in figure_rows(metrics)]),
        f"Average precision sets each true tag against {RANDOM_TAGS} random ones. Intensities are the square "
        "roots of b and y ions at charge 1 and 2. Retention is that of the largest table.",
        f"![Tag recall, intensity correlation and retention time of held-out peptides]({PLOT})",
        "## Data",
        _table(
            ("Library", "Usable spectra", "Tolerance", "Trained tags", "Trained intensity"),
            (
                (one["name"], one["usable"], one["tolerance"], one["tag_spectra"], one["intensity_spectra"])
                for one in metrics["libraries"]
            ),
        ),
        _table(
            ("Retention times", "Peptidoforms to train on", "Held out", "Pearson"),
            (
                (one["name"], one["training"], one["held_out"], _rate(one["pearson"]))
                for one in metrics["retention"]
            ),
        ),
        _table(
            ("Skipped in", "Count", "What"),
            ((s["source"], s["count"], s["reason"]) for s in metrics["skipped"]),
        ),
        "\n".join(f"- {_plain(notice)}" for notice in metrics["notices"]),
        "## Settings",
        _table(
            ("Setting", "Value"), ((k, "auto" if v is None else v) for k, v in metrics["settings"].items())
        ),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def plot_image(metrics: Metrics, correlations: Doubles, observed: Doubles, predicted: Doubles) -> bytes:
    """A PNG of tag recall, each spectrum's intensity correlation, and retention times."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    tags, intensity, retention = figure.subplots(1, 3)
    if _has_data(tags, "Tags", metrics["tag_recall_top10"] is not None):
        for end, colour in zip(("tag", "suffix", "prefix"), _COLOURS, strict=True):
            recall = [metrics.get(f"{end}_recall_top{top}", np.nan) for top in TOPS]
            tags.plot(TOPS, recall, "o-", color=colour, label="either end" if end == "tag" else end)
        tags.set(xscale="log", xlabel="Best tags kept", ylabel="Share with the true tag")
        tags.set_xticks(TOPS, map(str, TOPS))
        tags.minorticks_off()
        tags.legend(frameon=False, loc="lower right")
    if _has_data(intensity, "Fragment intensity", len(correlations) > 0):
        intensity.hist(correlations.clip(0, 1), bins=50, range=(0, 1), color=_COLOURS[0])
        median = metrics["intensity_pearson"]
        intensity.axvline(median, color=_COLOURS[1], label=f"median {median:.3f}")
        intensity.set(xlabel="Pearson of predicted and observed ions", ylabel="Spectra")
        intensity.legend(frameon=False, loc="upper left")
    if _has_data(retention, "Retention", len(observed) > 0):
        opacity = min(0.8, max(0.08, 500 / len(observed)))
        retention.scatter(observed, predicted, s=5, color=_COLOURS[0], alpha=opacity, linewidths=0)
        retention.locator_params(nbins=5)
        retention.set(xlabel="Observed time, in the table's unit", ylabel="Predicted, on the model's scale")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return image.getvalue()


def _has_data(axes: "Axes", title: str, has_data: bool) -> bool:
    axes.set_title(title)
    axes.spines[["top", "right"]].set_visible(False)
    if not has_data:
        axes.set_axis_off()
        axes.text(0.5, 0.5, "Nothing to measure on", ha="center", color="dimgrey")
    return has_data


def _rate(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [[f"{cell:,}" if type(cell) is int else _plain(str(cell)) for cell in row] for row in rows]
    lines = [headings, ["---"] * len(headings), *cells] if cells else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _plain(text: str) -> str:
    """A user's text, which Markdown will show as it is."""
    return re.sub(r"[\\`*\[\]<>|&~]|\b_|_\b", r"\\\g<0>", " ".join(text.split()))
