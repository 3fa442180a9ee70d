"""One spectrum as a picture, with a panel for each of its PSMs."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ionsearch.core.arrays import Record, Records
from ionsearch.matching.scoring.fragments import NO_PEAK, SERIES, AnnotatedSpectra
from ionsearch.report.fragment_map import draw_map, map_inches
from ionsearch.report.page import BLUE, GREEN, ORANGE, PINK, SKY, YELLOW, shortened
from ionsearch.spectra.batch import PeakLists

_SERIES_COLOURS = {"b": BLUE, "c": SKY, "y": ORANGE, "z": PINK, "Y": GREEN, "o": YELLOW}
_RAISED = str.maketrans("0123456789+", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺")
_STYLE: dict[Any, Any] = {
    **{"axes.spines.top": False, "axes.spines.right": False},
    **{"text.parse_math": False, "svg.fonttype": "none"},
}
_KEY = "(* and a thick line: carries the unexpected modification; NL: less a neutral loss)"
_MAP_KEY = (
    "(at charge 1; +1, -1: a dalton off; *: carries an unexpected modification. "
    "In the map, yellow is a modified residue and green a range)"
)
_GLYCAN_KEY = (
    "(Y: the peptide with the sugars named; N: HexNAc, H: Hex, F: Fuc, A: NeuAc, G: NeuGc; "
    "* and a thick line: carries its whole glycan)"
)


def picture(
    title: str, peaks: PeakLists, psms: pl.DataFrame, spectra: AnnotatedSpectra | None, kind: str
) -> bytes:
    """`peaks` holds the one spectrum, and `spectra` has it for each row of `psms`, which has `is_sure`.

    `kind` is png or svg. Proteoforms also have `is_validated`, and each gets its map of fragments.
    """
    heights, panels = 100 * peaks.intensity / peaks.intensity.max(), max(psms.height, 1)
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a title may be in any alphabet
        maps = [map_inches(residues) for residues in psms["peptide"]] if "is_validated" in psms else []
        inches = [height for one in maps for height in (one, 3.8)] or [3.8] * panels
        figure = Figure((11, 1 + sum(inches)), layout="constrained")
        rows = figure.subplots(len(inches), squeeze=False, sharex=not maps, height_ratios=inches)[:, 0]
        figure.suptitle(shortened("".join(filter(str.isprintable, title)), 130), fontsize=10, color="#555555")
        for number, axes in enumerate(rows[1::2] if maps else rows):
            axes.vlines(peaks.mz, 0, heights, "#b5bcc4", linewidth=0.8)
            axes.axhline(0, color="black", linewidth=0.6)
            key = _GLYCAN_KEY if spectra and psms["glycan"][number] else _MAP_KEY if maps else _KEY
            axes.set(
                xlabel=f"m/z\n{key}" if spectra else "m/z", ylabel="relative intensity, %", ylim=(0, 120)
            )
            top = rows[2 * number] if maps else axes
            top.set_title(_heading(psms.row(number, named=True)) if spectra else "No PSM is listed")
            if spectra:
                own = spectra.fragments[spectra.fragments["match"] == number]
                _draw_fragments(axes, own, np.tile(peaks.mz, panels), np.tile(heights, panels), spectra.names)
                if maps:
                    draw_map(top, psms.row(number, named=True), own)
        figure.savefig(file := io.BytesIO(), format=kind, dpi=150)
    return file.getvalue()


def _heading(psm: dict[str, Any]) -> str:
    facts = f"{psm['match_type']}, q-value {psm['q_value']:.2g}" + ", DECOY" * psm["is_decoy"]
    for claim in "modification", "glycan":
        if (q_value := psm[f"{claim}_q_value"]) is not None:
            facts += f"; {claim} q-value {q_value:.2g}" + ", UNSURE" * (not psm["is_sure"])
    if "is_validated" in psm:
        facts += ", NOT VALIDATED" * (not psm["is_validated"])
        return f"{shortened(psm['proteins'], 80)}, {len(psm['peptide'])} residues, {psm['charge']}+\n{facts}"
    return f"{psm['peptidoform']} {psm['charge']}+\n{facts}"


def _draw_fragments(
    axes: Axes, fragments: Records, mz: np.ndarray, heights: np.ndarray, names: Sequence[str]
) -> None:
    room, named = np.ptp(mz) / 90, [-np.inf]
    for ion in fragments[np.argsort(-heights[fragments["peak"]], kind="stable")]:
        colour, width = _SERIES_COLOURS[SERIES[ion["series"]]], 2.4 if ion["is_shifted"] else 1.2
        axes.vlines(ion["mz"], 0, -100 * ion["predicted"], colour, linewidth=width, alpha=0.5)
        if ion["peak"] != NO_PEAK:
            x, y = mz[ion["peak"]], heights[ion["peak"]]
            axes.vlines(x, 0, y, colour, linewidth=width)
            if np.abs(x - np.array(named)).min() > room:  # of two names that would collide, the taller stays
                axes.text(
                    x, y + 2, _name(ion, names), color=colour, size=8, rotation=90, ha="center", va="bottom"
                )
                named.append(x)
    if fragments["predicted"].any():
        axes.set(ylim=(-105, 120), ylabel="predicted | measured, %")
        axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    if names:
        axes.set_ylim(top=165)  # the names of sugars are long
        axes.set_yticks(range(-100 * bool(fragments["predicted"].any()), 101, 50))


def _name(ion: Record, names: Sequence[str]) -> str:
    charge = f"{ion['charge']}+".translate(_RAISED) if ion["charge"] > 1 else ""
    if SERIES[ion["series"]] in "Yo":
        return f"{names[ion['name']]}{charge}"
    marks = "-NL" * int(ion["has_loss"]) + ("-1", "", "+1")[ion["isotope"] + 1] + "*" * int(ion["is_shifted"])
    return f"{SERIES[ion['series']]}{ion['number']}{'+N' * int(ion['has_hexnac'])}{charge}{marks}"
