"""The part of report.html that `quantify` adds."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ionsearch.core.arrays import Doubles
from ionsearch.quant.quality import coefficients_of_variation, correlations, principal_components
from ionsearch.report.page import (
    BLUE,
    GREY,
    ORANGE,
    SKY,
    Chart,
    Section,
    Table,
    cell,
    chart,
    label,
    render,
    report,
)

# Guesses at what keeps the page small and legible.
MOST_SAMPLES = 100
MOST_VOLCANOES = 6
MOST_HISTOGRAMS = 7
RATIO_BIN = 0.2  # in log2
MOST_POINTS = 2500  # of one volcano
FEWEST_PROTEINS = 20  # with fewer, peptidoforms tell more

_PLACE = re.compile("(?<=<!--quantities-->).*?(?=<!--/quantities-->)", re.S)
_LEVELS = {"protein": "proteins", "site_vs_protein": "sites against their protein", "site": "sites"}
_NO_ARGININE = "This label has no heavy arginine to turn into proline."
_HOW_ESTIMATED = {
    "silac": (
        "Efficiency is the share of labelled residues that are heavy in the heavy sample. It comes from "
        "peptides with two such residues, by the MS1 envelope of the form in which one stayed light. "
        "Arginine to proline is the share of that sample's proline that is heavy. It comes from the envelope "
        "with one heavy proline, and needs a label on arginine. Each is the median of the strongest ions, "
        "and needs five. A form lost in the noise counts as absent. The ratios are corrected for neither."
    ),
    "dimethyl": (
        "Efficiency is the share of PSMs with no bare amine, which shows as the loss of a dimethyl. It needs "
        f"an open search, and is an upper bound, as such peptides are harder to find. {_NO_ARGININE}"
    ),
    "15n": (
        "Efficiency is the share of 15N in the heavy sample's nitrogen. It comes from the MS1 peak below the "
        "heavy monoisotopic one, as the median of the strongest ions, and needs five. The ratios allow for "
        f"it, or for 99% where it is not known. {_NO_ARGININE}"
    ),
}


def with_quantities(
    page: str | None,
    proteins: pl.DataFrame,
    peptides: pl.DataFrame,
    differential: pl.DataFrame | None,
    ratios: pl.DataFrame | None,
    summary: Mapping[str, Any],
) -> str:
    """The search's page, or a new one, with these quantities in place of any earlier ones."""
    samples = summary["samples"][:MOST_SAMPLES]
    names, conditions = (
        [one["sample"] for one in samples],
        [one["condition"] or "all samples" for one in samples],
    )
    table, kind = (proteins, "proteins") if proteins.height >= FEWEST_PROTEINS else (peptides, "peptidoforms")
    logs = np.log2(table.select(names).to_numpy().astype(float))
    sections = [
        None if ratios is None else _ratios(ratios, summary["channels"]),
        None if ratios is None else _labelling(summary["channels"]),
        _correlations(logs, names, kind),
        _variation(logs, conditions, kind),
        _missing(samples, summary),
        _components(logs, names, conditions, kind),
        None if differential is None else _volcanoes(differential, summary["fdr"]),
    ]
    added = render(
        "quantities.html", summary=summary, shown=len(samples), sections=[one for one in sections if one]
    )
    return _PLACE.sub(lambda _: added, page if page and _PLACE.search(page) else report(search=None), count=1)


def _named_axis(names: Sequence[str]) -> dict[str, Any]:
    """By number, as shortened names may be equal."""
    return {
        "tickvals": list(range(len(names))),
        "ticktext": [label(name, 20) for name in names],
        "showgrid": False,
        "zeroline": False,
    }


def _ratios(ratios: pl.DataFrame, channels: Mapping[str, Any]) -> Section:
    pairs, peptides = channels["mixing"][:MOST_SAMPLES], ratios.filter(level="peptide")
    traces = []
    for pair in pairs[:MOST_HISTOGRAMS]:
        own = peptides.filter(**{key: pair[key] for key in ("run", "channel", "reference")})
        bins = np.rint(np.log2(own["ratio"].to_numpy()) / RATIO_BIN)
        steps = np.arange(bins.min(initial=0) - 2, bins.max(initial=0) + 3)
        name = f"{label(pair['run'], 20)}, {pair['channel']}/{pair['reference']}"
        counts = (bins == steps[:, None]).sum(axis=1)
        traces.append(
            {"x": steps * RATIO_BIN, "y": counts, "name": name, "mode": "lines", "line": {"shape": "hvh"}}
        )
    rows = [
        [
            one["run"],
            f"{one['channel']}/{one['reference']}",
            cell(one["median_ratio"], "#.3g"),
            cell(one["ions"]),
        ]
        for one in pairs
    ]
    text = (
        f"As measured, before any normalisation. {channels['ions_with_ratio']:,} of {channels['ions']:,} "
        "ions were seen in two channels or more, and only those have a ratio."
    ) + " The plots below and the tests are of normalised values." * channels["is_normalised"]
    charts = [chart(traces, "log2 of the raw ratio", "peptidoforms", showlegend=True)] if traces else []
    return Section("Channel ratios", text, charts, Table(["Run", "Channels", "Median ratio", "Ions"], rows))


def _labelling(channels: Mapping[str, Any]) -> Section:
    unit = "PSMs" if channels["label"] == "dimethyl" else "ions"

    def shown(estimate: Mapping[str, Any]) -> str:
        if estimate["value"] is None:
            return "not estimated"
        return f"{estimate['value']:.1%}, from {estimate['ions']:,} {unit}"

    rows = [
        [run["run"], shown(run["efficiency"]), shown(run["proline_conversion"])]
        for run in channels["runs"][:MOST_SAMPLES]
    ]
    table = Table(["Run", "Labelling efficiency", "Arginine to proline"], rows)
    return Section("Labelling", _HOW_ESTIMATED[channels["label"]], table=table)


def _correlations(logs: Doubles, names: Sequence[str], kind: str) -> Section | None:
    if len(names) < 2:
        return None
    heatmap = {
        "type": "heatmap",
        "z": correlations(logs),
        "colorscale": [[0, "#f7fbff"], [1, BLUE]],
        "texttemplate": "%{z:.2f}" * (len(names) <= 12),
        "hovertemplate": "%{x} and %{y}: %{z:.3f}<extra></extra>",
    }
    axis = _named_axis(names)
    return Section(
        "Replicate correlation",
        f"Pearson of the log values of the {kind} that two samples share.",
        [chart([heatmap], axis, axis | {"autorange": "reversed"})],
    )


def _variation(logs: Doubles, conditions: Sequence[str], kind: str) -> Section | None:
    traces = []
    for condition in dict.fromkeys(conditions):
        if len(cv := coefficients_of_variation(logs[:, np.array(conditions) == condition])):
            parts = zip(
                ("lowerfence", "q1", "median", "q3", "upperfence"),
                np.quantile(cv, [[0.05], [0.25], [0.5], [0.75], [0.95]]),
                strict=True,
            )
            traces.append(
                {"type": "box", "x": [label(condition)], "name": "", "marker": {"color": BLUE}, **dict(parts)}
            )
    if not traces:
        return None
    y = {"title": "coefficient of variation", "tickformat": ".0%", "rangemode": "tozero"}
    return Section(
        "Variation",
        f"The CV of {kind} within each condition: the median, the middle half, and 5% to 95%.",
        [chart(traces, {"type": "category"}, y, showlegend=False)],
    )


def _missing(samples: Sequence[Mapping[str, Any]], summary: Mapping[str, Any]) -> Section:
    traces = [
        {
            "type": "bar",
            "y": [1 - one[level] / summary[level] for one in samples],
            "name": level,
            "marker": {"color": colour},
        }
        for level, colour in (("peptidoforms", SKY), ("proteins", BLUE))
        if summary[level]
    ]
    axis, y = (
        _named_axis([one["sample"] for one in samples]),
        {"title": "missing", "tickformat": ".0%", "rangemode": "nonnegative"},
    )
    return Section("Missing values", "Of all that any sample has. None is imputed.", [chart(traces, axis, y)])


def _components(logs: Doubles, names: Sequence[str], conditions: Sequence[str], kind: str) -> Section | None:
    if (components := principal_components(logs)) is None:
        return Section(
            "Principal components", f"These need three samples, and three {kind} that all of them have."
        )
    places, explained, features = components
    traces = []
    for condition in dict.fromkeys(conditions):
        own = np.flatnonzero(np.array(conditions) == condition)
        text = {
            "text": [label(names[place], 20) for place in own.tolist()],
            "textposition": "top center",
            "cliponaxis": False,
        }
        mode = "markers+text" if len(names) <= 18 else "markers"
        traces.append(
            {
                "x": places[0, own],
                "y": places[1, own],
                "name": label(condition),
                "mode": mode,
                "marker": {"size": 10},
                **text,
            }
        )
    x, y = (f"component {number + 1}, {explained[number]:.0%}" for number in range(2))
    return Section(
        "Principal components",
        f"PCA of the {features:,} {kind} that every sample has.",
        [chart(traces, x, y)],
    )


def _volcanoes(differential: pl.DataFrame, fdr: float) -> Section:
    tested = differential.drop_nulls("p_value")
    groups = [
        rows
        for level in _LEVELS
        for rows in tested.filter(level=level).partition_by("condition", "reference")
    ]
    more = f" {len(groups) - MOST_VOLCANOES} more plots are left out." * (len(groups) > MOST_VOLCANOES)
    text = (
        f"Moderated t-tests; coloured points pass {100 * fdr:g}% FDR. A plot holds up to "
        f"{MOST_POINTS:,} points, and differential.tsv has every test.{more}"
    )
    charts = [_volcano(rows, fdr) for rows in groups[:MOST_VOLCANOES]]
    return Section(
        "Volcano plots", text if charts else "Nothing has the replicates for a test.", charts, is_wide=True
    )


def _volcano(rows: pl.DataFrame, fdr: float) -> Chart:
    rows, half = rows.sort("p_value", "feature"), MOST_POINTS // 2
    drawn = pl.concat([rows.head(half), rows[half:].gather_every(1 + max(rows.height - half - 1, 0) // half)])
    passes, change = pl.col("q_value") <= fdr, pl.col("log2_fold_change")
    traces = [
        {
            "x": own["log2_fold_change"],
            "y": -np.log10(own["p_value"].to_numpy().clip(1e-300)),
            "text": [label(name, 50) for name in own["feature"]],
            "name": f"{rows.filter(chosen).height:,} {name}",
            "mode": "markers",
            "marker": {"color": colour, "size": 5, "opacity": 0.6},
            "hovertemplate": "%{text}<extra></extra>",
        }
        for name, colour, chosen in (
            ("others", GREY, ~passes),
            ("down", BLUE, passes & (change < 0)),
            ("up", ORANGE, passes & (change > 0)),
        )
        for own in [drawn.filter(chosen)]
    ]
    level, condition, reference = rows.select("level", "condition", "reference").row(0)
    x = f"log2 {label(condition, 20)} / {label(reference, 20)}, {_LEVELS[level]}"
    return chart(traces, x, "-log10 p-value", showlegend=True)
