"""What entrapment found, in words and as a plot. Every number comes from entrapment.json and its curves."""

import io
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import polars as pl

from ionsearch.evaluation.entrapment import CONFIDENCE, HELD_WITHIN, Verdict
from ionsearch.evaluation.entrapment_summary import ESTIMATORS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURE_HEADINGS = ("", "Accepted", "Entrapment", "Lower", "Combined", "Paired", "95% interval")
_NAME_TITLES = {"by_twins": "Names, by twins", "by_entrapment": "Names, by entrapment"}
_COLOURS = {"lower": "#009e73", "combined": "#d55e00", "paired": "#0072b2"}
_PANELS_ACROSS = 3


def _level_words(summary: Mapping[str, Any]) -> dict[str, str]:
    return {
        "psm": "PSMs",
        "peptide": "proteoforms" if summary.get("top_down") else "peptides",
        "protein": "proteins",
    }


def _titles(summary: Mapping[str, Any]) -> dict[str, str]:
    return {level: word[0].upper() + word[1:] for level, word in _level_words(summary).items()}


def figure_rows(summary: Mapping[str, Any]) -> list[tuple[object, ...]]:
    """Each level, each match type, and the names. The interval is that of the estimate that is judged."""

    def row(title: str, found: Mapping[str, Any]) -> tuple[object, ...]:
        rates = ("" if found[name] is None else f"{found[name]:.2%}" for name in ESTIMATORS)
        low, high = found["intervals"][found.get("judged_by", "combined")]
        return title, found["accepted"], found["traps"], *rates, f"{100 * low:.1f} to {high:.1%}"

    levels = [row(title, summary[level]) for level, title in _titles(summary).items()]
    kinds = [row(f"  {kind}", found) for kind, found in summary["match_types"].items() if found["accepted"]]
    names = [row(title, summary["names"][by]) for by, title in _NAME_TITLES.items() if summary["names"]]
    return [levels[0], *kinds, *levels[1:], *names]


def in_words(summary: Mapping[str, Any]) -> str:
    promise = f"The {100 * summary['fdr']:g}% FDR"
    sentences = {
        Verdict.FAILED: promise + " failed for {}: chance cannot explain so many entrapment hits.",
        Verdict.HELD: promise + " held for {}.",
        Verdict.TOO_FEW: "There are too few {} to tell; "
        "more spectra or entrapment sequences would narrow the intervals.",
    }
    said = []
    for verdict, sentence in sentences.items():
        if levels := [
            word for level, word in _level_words(summary).items() if summary[level]["verdict"] == verdict
        ]:
            said.append(sentence.format(_listed(levels)))
    kinds = summary["match_types"].items()
    limit = HELD_WITHIN * summary["fdr"]
    if worse := [kind for kind, found in kinds if found["intervals"]["combined"][0] > limit]:
        said.append(f"Errors gather in {_listed(worse)} PSMs; filter those on group_q_value.")
    if failed := [kind for kind, found in kinds if found["by_group_q_value"]["verdict"] == Verdict.FAILED]:
        said.append(f"Even by their group q-value, too many {_listed(failed)} PSMs are false.")
    if summary["names"]:
        said.append(_of_names(summary["names"], promise))
    return " ".join(said)


def _of_names(names: Mapping[str, Any], promise: str) -> str:
    twins, entrapment = names["by_twins"], names["by_entrapment"]
    if not twins["accepted"]:
        return "No modification name passes, so there is none to check."
    verdict = {
        Verdict.FAILED: f"{promise} failed for modification names.",
        Verdict.HELD: f"{promise} held for modification names, as far as this check can see.",
        Verdict.TOO_FEW: "There are too few modification names to tell.",
    }[names["verdict"]]
    return (
        f"{verdict} Of {twins['accepted']:,} that pass, false twins took {twins['traps']:,} and entrapment "
        f"sequences {entrapment['traps']:,}. The estimates for names are lower bounds."
    )


def plot_image(summary: Mapping[str, Any], curves: pl.DataFrame) -> bytes:
    """A PNG with a panel for each level, for each check of the names, and for each match type."""
    from matplotlib.figure import Figure

    shown = [part for part in curves.partition_by("level", "match_type") if _is_worth_a_panel(part)]
    shown.sort(key=lambda curve: curve["match_type"][0] is not None)
    checks = {level: (title, summary[level]) for level, title in _titles(summary).items()}
    if summary["names"]:
        checks |= {f"names_{by}": (title, summary["names"][by]) for by, title in _NAME_TITLES.items()}
    rows = math.ceil(len(shown) / _PANELS_ACROSS)
    figure = Figure(figsize=(11, 0.7 + 2.9 * rows), layout="constrained")
    for number, curve in enumerate(shown, 1):
        level, kind = curve["level"][0], curve["match_type"][0]
        subject, found = checks[level]
        title = f"{kind} PSMs" if kind else f"{subject}: {found['verdict']}"
        axes = figure.add_subplot(rows, _PANELS_ACROSS, number)
        axes.set_title(title, fontsize=11, fontweight="normal" if kind else "bold")
        _draw(axes, curve, summary["fdr"], found["judged_by"])
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    figure.supxlabel("q-value threshold" + "; for names, of modification_q_value" * bool(summary["names"]))
    figure.supylabel(f"Share that is false, with a {CONFIDENCE:.0%} interval")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return image.getvalue()


def _is_worth_a_panel(curve: pl.DataFrame) -> bool:
    return curve["match_type"][0] is None or curve["accepted"][-1] > 0


def _draw(axes: "Axes", curve: pl.DataFrame, fdr: float, judged: str) -> None:
    from matplotlib.ticker import PercentFormatter

    widest, found = curve["q_value"][-1], curve.filter(pl.col("accepted") > 0)
    q = found["q_value"].to_numpy()
    for name, colour in _COLOURS.items():
        if curve[name].count():
            axes.plot(q, found[name].to_numpy(), "--" if name == "paired" else "-", color=colour, label=name)
    low, high = (found[f"{judged}_{end}"].to_numpy() for end in ("low", "high"))
    axes.fill_between(q, low, high, color=_COLOURS[judged], alpha=0.15, linewidth=0)
    axes.plot([0, widest], [0, widest], ":", color="black", label="equal to the q-value")
    axes.axvline(fdr, color="grey", linewidth=0.6)
    top = max([1.6 * widest, *(1.3 * found["combined"])])
    axes.set(xlim=(0, widest), ylim=(0, min(top, 1)))
    axes.spines[["top", "right"]].set_visible(False)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(PercentFormatter(1))


def _listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
