"""The sections of the report on what was unexpected."""

import numpy as np
import polars as pl

from ionsearch.report.page import BLUE, GREEN, GREY, ORANGE, SKY, Section, chart, label
from ionsearch.settings import ConfidenceSettings

# Guesses at what keeps a chart legible and the page small.
BIN_WIDTH = 0.02  # daltons
MOST_BINS = 3000
NAMED_PEAKS = 14
MOST_MODIFICATIONS = 16

_STEMS = {
    "Unimod modification": (BLUE, ["modified", "unlocalised"]),
    "substitution": (GREEN, ["substitution"]),
    "unnamed": (ORANGE, ["unnamed"]),
}


def mass_shifts(unexpected: pl.DataFrame) -> Section | None:
    # A search that rates its names also allows an error or a second modification in the precursor's shift.
    is_rated = unexpected["modification_q_value"].count() > 0
    shifted = unexpected.select(
        *("psm", "is_sure", "match_type"),
        name=pl.col("modification").fill_null("unnamed"),
        mass="modification_mass" if is_rated else "mass_shift",
    ).filter(pl.col("mass").is_finite(), pl.struct("psm", "mass").is_first_distinct())
    if shifted.is_empty():
        return None
    mass = pl.col("mass")
    bins = (
        shifted.sort("is_sure", mass)
        .with_columns(bin=_bins(mass))
        .group_by("is_sure", "bin")
        .agg(pl.col("name", "match_type").mode().sort().first(), mass.median(), count=pl.len())
        .sort("is_sure", "count", "mass", descending=True)
    )
    drawn = bins.head(MOST_BINS)
    sure, unsure = drawn.filter("is_sure"), drawn.filter(~pl.col("is_sure"))
    shifts = [0.0, *drawn["mass"]]
    margin = 1 + 0.03 * np.ptp(shifts)
    traces = [
        _stems(own, name, colour)
        for name, (colour, types) in _STEMS.items()
        if (own := sure.filter(pl.col("match_type").is_in(types))).height
    ]
    if unsure.height:
        traces.append(_stems(unsure, "unsure", GREY, direction=-1))
    psms = shifted.unique("psm")["is_sure"]
    text = (
        f"The {len(psms):,} PSMs with an unexpected modification, by how far their precursor is from "
        "the peptide with its fixed and variable modifications."
    )
    if is_rated:
        text = f"The unexpected modifications of {psms.sum():,} sure PSMs, each at its own mass."
        text += f" Those of {(~psms).sum():,} unsure PSMs point down." * (not psms.all())
    left_out = f" The {bins.height - drawn.height:,} lowest peaks are left out." * (
        bins.height > drawn.height
    )
    return Section(
        "Mass shifts",
        f"{text} Point at a peak for its name; drag to zoom.{left_out}",
        [
            chart(
                traces,
                {
                    "title": "mass shift, Da",
                    "zeroline": False,
                    "range": [min(shifts) - margin, max(shifts) + margin],
                },
                _room_for_names(sure, unsure),
                annotations=_names(sure, np.ptp(shifts) / 55) if sure.height else [],
                height=380,
                showlegend=True,
            )
        ],
        is_wide=True,
    )


def by_residue(unexpected: pl.DataFrame) -> Section | None:
    modified = (
        unexpected.filter("is_sure")
        .drop_nulls("modification_mass")
        .select(
            name=pl.coalesce("modification", pl.col("modification_mass").round(2).cast(pl.String) + " Da"),
            residue=pl.col("modification_residue").str.replace("-term", "-t").fill_null("?"),
        )
    )
    if modified.is_empty():
        return None
    kinds = modified["name"].value_counts().sort("count", "name", descending=[True, False])["name"]
    names = kinds.head(MOST_MODIFICATIONS).to_list()
    cells = modified.filter(pl.col("name").is_in(names)).group_by("name", "residue").len().rows()
    residues = sorted(
        {residue for _, residue, _ in cells}, key=lambda residue: (not residue.isalpha(), residue)
    )
    counts = np.full((len(names), len(residues)), np.nan)
    for name, residue, count in cells:
        counts[names.index(name), residues.index(residue)] = count
    heatmap = {
        "type": "heatmap",
        "x": residues,
        "y": [label(name, 30) for name in names],
        "z": np.log(counts),
        "text": [["" if np.isnan(count) else f"{count:.0f}" for count in row] for row in counts],
        "texttemplate": "%{text}",
        "hovertemplate": "%{y} on %{x}: %{text}<extra></extra>",
        "colorscale": [[0, "#dcecf6"], [1, BLUE]],
        **{"showscale": False, "hoverongaps": False, "xgap": 2, "ygap": 2},
    }
    axis = {"type": "category", "showgrid": False, "dtick": 1}
    return Section(
        "Modifications by residue",
        f"Counts of the commonest {len(names)} of {len(kinds):,} kinds found; modifications.tsv has all. "
        "N-t and C-t are the termini, and ? is not placed.",
        [chart([heatmap], axis | {"tickangle": 0}, axis | {"autorange": "reversed"})],
    )


def by_type(accepted: pl.DataFrame, settings: ConfidenceSettings) -> Section | None:
    counts = (
        accepted.drop_nulls("match_type")
        .group_by(match_type=pl.when("is_sure").then("match_type").otherwise(pl.lit("unsure modification")))
        .agg(count=pl.len(), sure=(pl.col("group_q_value") <= settings.fdr).sum())
        .sort("count", "match_type")
    )
    if counts.is_empty():
        return None
    bar = {"type": "bar", "orientation": "h", "y": counts["match_type"]}
    traces = [
        bar
        | {"x": counts["count"], "text": counts["count"], "textposition": "outside", "cliponaxis": False}
        | {"name": "accepted", "marker": {"color": SKY}},
        bar | {"x": counts["sure"], "name": "also within its own group", "marker": {"color": BLUE}},
    ]
    return Section(
        "PSMs by type",
        "The FDR holds for all PSMs together, and errors gather in the rare types. Trust most what also "
        f"passes within its own group, by {settings.group_by}.",
        [chart(traces, "PSMs", "", barmode="overlay", margin={"l": 55, "r": 45, "t": 30, "b": 45})],
    )


def _bins(sorted_shift: pl.Expr) -> pl.Expr:
    """A fixed grid would split any peak that lies on one of its lines. Gaps part these, but for long runs."""
    cluster = (sorted_shift.diff().abs().fill_null(0) > BIN_WIDTH / 4).cum_sum()
    step = ((sorted_shift - sorted_shift.median().over(cluster)) / BIN_WIDTH).round().cast(pl.Int64)
    return pl.struct(cluster=cluster, step=step)


def _stems(bins: pl.DataFrame, name: str, colour: str, direction: int = 1) -> dict:
    return {
        "x": bins["mass"],
        "y": direction * bins["count"].cast(pl.Int64),
        "customdata": bins["count"],
        "text": [label(text) for text in bins["name"]],
        "name": name,
        "mode": "markers",
        "marker": {"color": colour, "size": 5},
        "error_y": {
            "type": "percent",
            "symmetric": False,
            "value": 100 * (direction < 0),
            "valueminus": 100 * (direction > 0),
            "width": 0,
            "color": colour,
        },
        "hovertemplate": "%{text}<br>%{x:+.4f} Da: %{customdata:,} PSMs<extra></extra>",
    }


def _room_for_names(sure: pl.DataFrame, unsure: pl.DataFrame) -> dict:
    up, down = (max(bins["count"], default=0) for bins in (sure, unsure))
    # The format puts the counts that point down in brackets, in place of a minus sign.
    return {"title": "PSMs", "tickformat": "(,", "range": [-1.15 * down, max(1.55 * up, 0.5 * down)]}


def _names(bins: pl.DataFrame, room: float) -> list[dict]:
    """Of the tallest peaks, as far as they do not cover each other. One takes `room` daltons."""
    tallest = bins["count"][0]
    named: list[dict] = []
    for name, shift, count in bins.select("name", "mass", "count").head(5 * NAMED_PEAKS).iter_rows():
        is_clear = all(
            abs(shift - x) > room or y - count > 0.6 * tallest for x, y, _ in map(dict.values, named)
        )
        if is_clear and (count > 1 or tallest == 1):
            text = f"{shift:+.2f}" if name == "unnamed" else label(name, 22)
            named.append({"x": shift, "y": count, "text": text})
    style = {"showarrow": False, "textangle": -90, "yanchor": "bottom", "yshift": 3}
    return [one | style for one in named[:NAMED_PEAKS]]
