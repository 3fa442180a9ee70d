"""The sections of the report on glycopeptides."""

from collections.abc import Mapping

import polars as pl
from markupsafe import Markup

from ionsearch.chemistry.glycans import Glycan
from ionsearch.matching.scoring.glycan_fragments import in_letters
from ionsearch.report.page import Section, Table, cell, chart, label, shortened
from ionsearch.tables.glycans import HAS_UNKNOWN_SITE, glycopeptide_psms, tag_of

# Guesses at what keeps a chart legible and the page small.
MOST_SITES = 30
MOST_GLYCOPEPTIDES = 1000

# Shapes and colours are those of the Symbol Nomenclature for Glycans, in which white leaves the isomer open.
_RED, _PURPLE, _LIGHT_BLUE, _GREEN, _BLUE, _ORANGE = (
    *("#ed1c24", "#a54399", "#8fcce9", "#00a651", "#0072bc", "#f47920"),
)
_SYMBOLS = {
    **{"HexNAc": ("□", "black"), "Hex": ("○", "black"), "Fuc": ("▲", _RED)},
    **{"NeuAc": ("◆", _PURPLE), "NeuGc": ("◆", _LIGHT_BLUE), "KDN": ("◆", _GREEN), "Pent": ("☆", "black")},
}
_CLASS_COLOURS = {
    **{"oligomannose": _GREEN, "other": _BLUE, "fucosylated": _RED},
    **{"sialylated": _PURPLE, "sialylated and fucosylated": _ORANGE},
}


def glycan_sections(psms: pl.DataFrame, tables: Mapping[str, pl.DataFrame]) -> list[Section | None]:
    glycopeptides = glycopeptide_psms(psms, "proteins", "protein_site", "site_probability", "scan", "score")
    return [_by_site(tables["sites"], glycopeptides), _listed(glycopeptides)] if glycopeptides.height else []


def _by_site(sites: pl.DataFrame, glycopeptides: pl.DataFrame) -> Section | None:
    placed = sites.filter(pl.col("glycan").is_not_null(), pl.col("psms") > 0).select(
        "psms", site=pl.format("{} {}{}", "protein", "residue", "position"), tag="modification"
    )
    unplaced = (
        glycopeptides.filter("is_sure", HAS_UNKNOWN_SITE)
        .group_by(site=pl.format("{}, site unknown", "peptide"), tag=tag_of(pl.col("glycan")))
        .agg(psms=pl.len())
    )
    bars = (
        pl.concat([placed, unplaced], how="diagonal_relaxed")
        .drop_nulls()
        .sort(pl.col("psms").sum().over("site"), "site", "psms", "tag", descending=[True, False, True, False])
    )
    if bars.is_empty():
        return None
    names = bars["site"].unique(maintain_order=True)
    drawn = {site: place for place, site in enumerate(names.head(MOST_SITES))}
    segments = [
        (drawn[site], count, glycan)
        for count, site, tag in bars.select("psms", "site", "tag").iter_rows()
        if site in drawn and (glycan := Glycan.of_tag(tag))
    ]
    traces = [
        {
            **{"type": "bar", "orientation": "h", "name": kind},
            "y": [place for place, _, _ in own],
            "x": [count for _, count, _ in own],
            "text": [in_letters(glycan) for _, _, glycan in own],
            "hovertext": [str(glycan) for _, _, glycan in own],
            "hovertemplate": "%{hovertext}: %{x} PSMs<extra></extra>",
            **{"textposition": "inside", "insidetextanchor": "middle", "textangle": 0},
            "marker": {"color": colour, "line": {"color": "white", "width": 1.5}},
        }
        for kind, colour in _CLASS_COLOURS.items()
        if (own := [segment for segment in segments if _class_of(segment[2]) == kind])
    ]
    axis = {
        "tickvals": [*drawn.values()],
        "ticktext": [label(site, 50) for site in drawn],
        "zeroline": False,
        "ticks": "outside",
    }
    layout = {"barmode": "stack", "height": 110 + 30 * len(drawn), "showlegend": True}
    some = f", at the commonest {len(drawn)} of {len(names):,} sites" * (len(drawn) < len(names))
    return Section(
        "Glycans by site",
        f"The PSMs whose glycan is sure{some}. "
        "Each counts at its likeliest site; sites.tsv says how sure that is. "
        "N is HexNAc, H Hex, F Fuc, A NeuAc and G NeuGc.",
        [chart(traces, "PSMs", axis | {"autorange": "reversed"}, **layout)],
        is_wide=True,
    )


def _class_of(glycan: Glycan) -> str:
    if glycan.neuac or glycan.neugc:
        return "sialylated and fucosylated" if glycan.fuc else "sialylated"
    if glycan.fuc:
        return "fucosylated"
    return "oligomannose" if glycan.hexnac == 2 and glycan.hex >= 5 else "other"


def _listed(glycopeptides: pl.DataFrame) -> Section:
    sure = pl.col("is_sure")
    in_protein = (
        pl.col("protein_site")
        .str.extract_all(r"[^;]+\[Glycan:")
        .list.eval(pl.element().str.strip_suffix("[Glycan:"))
    )
    rows = (
        glycopeptides.with_columns(
            sites=pl.when(HAS_UNKNOWN_SITE)
            .then(pl.format("unknown, in {}", "proteins"))
            .otherwise(in_protein.list.join(", "))
        )
        .sort("score", descending=True, maintain_order=True)
        .group_by("peptide", "glycan", "sites", maintain_order=True)
        .agg(
            pl.col("site_probability").max(),
            pl.col("glycan_q_value").min(),
            pl.col("scan").first(),
            psms=sure.sum(),
            unsure=(~sure).sum(),
        )
        .sort("psms", "unsure", descending=True, maintain_order=True)
        .with_columns(tag=tag_of(pl.col("glycan")))
    )
    headings = ["Peptide", "Glycan", "Symbols", "Sites", "Site probability", "Sure PSMs", "Unsure"]
    cells = [
        [
            *(row["peptide"], row["glycan"], _symbols(row["tag"]), shortened(row["sites"] or "", 40)),
            *(cell(row["site_probability"], ".2f"), cell(row["psms"]), cell(row["unsure"])),
            *(cell(row["glycan_q_value"], ".2g"), cell(row["scan"], "d")),
        ]
        for row in rows.head(MOST_GLYCOPEPTIDES).iter_rows(named=True)
    ]
    return Section(
        "Glycopeptides",
        f"{len(cells):,} of {rows.height:,}, with the total composition of each. "
        "A PSM is sure if the q-value of its glycan passes the FDR. "
        "Without an ETD or EThcD scan, the site of an O-glycan is unknown.",
        table=Table([*headings, "Glycan q-value", "Best scan"], cells),
        is_wide=True,
    )


def _symbols(tag: str) -> Markup:
    counts = (Glycan.of_tag(tag) or Glycan()).counts
    return Markup(" ").join(
        Markup('<span title="{}"><span class="sugar" style="color:{}">{}</span>{}</span>').format(
            sugar, colour, shape, count
        )
        for sugar, count in counts.items()
        for shape, colour in [_SYMBOLS.get(sugar, (sugar, "black"))]
    )
