"""The report's table of PSMs, and their spectra in a form that keeps the page small."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from ionsearch.chemistry.ranges import spans_of
from ionsearch.core.arrays import offsets_of
from ionsearch.matching.scoring.fragments import NO_PEAK, SERIES, AnnotatedSpectra
from ionsearch.tables.glycans import glycan_sites

# These are guesses; a test holds the page that they give under its size limit.
MOST_PSMS = 6000
MOST_RESIDUES = 100_000  # long peptides have many fragments; with this, the page stays under 20 MB
UNNAMED_PEAKS = 80  # the tallest of a spectrum, beside all that are named

_COLUMNS = {
    **{
        "peptidoform": "Peptidoform",
        "validated": "Validated",
        "type": "Type",
        "modification": "Modification",
    },
    **{"modification_q_value": "Its q-value", "sites": "Site probabilities", "shift": "Shift"},
    **{"charge": "Charge", "score": "Score", "q_value": "q-value", "proteins": "Proteins"},
    **{"run": "Run", "scan": "Scan", "spectrum": "Spectrum"},
}


def choose_psms(psms: pl.DataFrame, needed: Sequence[int]) -> pl.DataFrame:
    """Accepted ones, best first, each with its row in `psm`.

    The `needed` rows are all there. Peptidoforms come before their repeats, and each kind keeps its share.
    """
    is_optional = ~pl.col("index").is_in(needed)
    share = (pl.int_range(pl.len()) / pl.len()).over("kind", "is_repeat")
    kind, form = pl.struct("match_type", "modification").hash(), pl.col("peptidoform").hash()  # narrower
    ranked = (
        psms.select("accepted", "score", kind=kind, form=form)
        .with_row_index()
        .filter("accepted")
        .sort("score", descending=True, maintain_order=True)
        .select("index", "score", "kind", is_repeat=~pl.col("form").is_first_distinct())
        .with_columns(share=share)
        .sort(is_optional, "is_repeat", "share", maintain_order=True)
        .head(MOST_PSMS)
    )
    ranked = ranked.filter(psms["peptide"][ranked["index"]].str.len_bytes().cum_sum() <= MOST_RESIDUES)
    chosen = ranked.sort("score", descending=True, maintain_order=True)["index"]
    return psms[chosen].with_columns(psm=chosen)


def what_is_left_out(shown: int, accepted: int, has_spectra: bool, has_rejected: bool = False) -> str:
    rows = "The best match of each spectrum, accepted or not." if has_rejected else "Every accepted PSM."
    if shown < accepted:
        rows = (
            f"{shown:,} of the {accepted:,} accepted PSMs; the rest are left out, and are in psms.tsv. "
            "The best of each peptidoform come first, and each type and modification keeps its share."
        )
    if not has_spectra:
        return f"{rows} Other engines' results hold no peaks, so there are no spectra to show."
    return f"{rows} Click one for its spectrum, without its faint peaks; “ionsearch plot” draws any in full."


def psm_data(shown: pl.DataFrame, spectra: AnnotatedSpectra | None) -> dict[str, Any]:
    def text(column: str, longest: int) -> pl.Expr:
        whole = pl.col(column).cast(pl.String)
        return pl.when(whole.str.len_chars() > longest).then(whole.str.head(longest) + "…").otherwise(whole)

    def number(column: str) -> pl.Expr:
        return pl.col(column).cast(pl.Float64).fill_nan(None)

    second = pl.col("second_modification")
    first = pl.coalesce("modification", pl.when(second.is_not_null()).then(pl.lit("unnamed")))
    names = pl.coalesce(pl.format("{} and {}", first, second.str.replace(r"@\d+$", "")), first)
    kind = pl.coalesce(pl.format("known {}", "known_form"), "match_type")
    glycosites = glycan_sites(shown["peptidoform"]).group_by("peptidoform").agg(glycosites="peptide_site")
    rows = shown.join(glycosites, on="peptidoform", how="left", maintain_order="left").select(
        *("peptide", "charge", "rank", "scan", "glycosites"),
        is_glycan=pl.col("glycan").is_not_null().cast(pl.UInt8),
        peptidoform=text("peptidoform", 300),
        type=pl.when("is_sure").then(kind).otherwise(kind + ", unsure"),
        is_unsure=(~pl.col("is_sure")).cast(pl.UInt8),
        modification=pl.coalesce(names, "glycan", text("known_variant", 60)),
        modification_q_value=pl.coalesce(number("modification_q_value"), number("glycan_q_value")).round(5),
        site="modification_site",
        second_site=second.str.extract(r"@(\d+)$").cast(pl.Int64),
        site_probability=number("site_probability").round(2),
        sites=text("site_probabilities", 300).str.replace_all("]:", "] ").str.replace_all(";", ", "),
        shift=number("mass_shift").round(3) + 0.0,
        score=number("score").round(2),
        q_value=number("q_value").round(5),
        proteins=text("proteins", 80),
        run=text("run", 60),
        spectrum=pl.coalesce(text("spectrum_id", 100), pl.col("scan").cast(pl.String)),
    )
    rows = rows.with_columns(validated=None)
    if "is_validated" in shown:  # of proteoforms
        spans = [
            [[max(one.first, 1), max(one.last, 1), one.tag] for one in spans_of(text)]
            for text in shown["peptidoform"]
        ]
        rows = rows.with_columns(
            validated=shown["is_validated"].replace_strict({True: "yes", False: "no"}),
            spans=pl.Series(map(json.dumps, spans), dtype=pl.String),
        )
    unknown = [name for name in _COLUMNS if not rows[name].count()]
    hidden = {*unknown, "scan" if rows["scan"].has_nulls() else "spectrum"}
    columns = [
        (name, heading, rows[name].dtype == pl.String)
        for name, heading in _COLUMNS.items()
        if name not in hidden
    ]
    return {
        "fields": rows.columns,
        "columns": columns,
        "rows": rows.rows(),
        "spectra": spectra and _packed(spectra),
    }


def _packed(spectra: AnnotatedSpectra) -> dict[str, Any]:
    """Heights are the square root of the share of the tallest, from 0 to 255."""
    fragments = spectra.fragments
    is_seen, is_kept = fragments["peak"] != NO_PEAK, spectra.peaks.tallest(UNNAMED_PEAKS)
    is_kept[fragments["peak"][is_seen]] = True
    mz, intensity, offsets = spectra.peaks.filter(is_kept)
    tallest = np.repeat(np.maximum.reduceat(intensity, offsets[:-1]), np.diff(offsets))
    own_peak = offsets_of(is_kept)[fragments["peak"]] - offsets[fragments["match"]]
    small = ("series", "charge", "is_shifted", "has_loss", "has_hexnac")
    return {
        "series": SERIES,
        "names": spectra.names,
        "peaks": {
            "offsets": _encoded(offsets, "uint32"),
            "mz": _encoded(mz, "float32"),
            "height": _encoded(255 * np.sqrt(intensity / tallest), "uint8"),
        },
        "fragments": {
            "offsets": _encoded(np.searchsorted(fragments["match"], np.arange(len(offsets))), "uint32"),
            "mz": _encoded(fragments["mz"], "float32"),
            "peak": _encoded(np.where(is_seen, own_peak, NO_PEAK), "int16"),
            "predicted": _encoded(255 * np.sqrt(fragments["predicted"]), "uint8"),
            **{name: _encoded(fragments[name], "int16") for name in ("name", "number", "isotope")},
            **{name: _encoded(fragments[name], "uint8") for name in small},
        },
    }


def _encoded(values: np.ndarray, kind: str) -> tuple[str, str]:
    return kind, base64.b64encode(values.astype(kind).tobytes()).decode()
