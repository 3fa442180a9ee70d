"""A proteoform's residues in rows, with a mark at each cleavage that an ion shows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ionsearch.chemistry.ranges import spans_of
from ionsearch.core.arrays import Records
from ionsearch.matching.scoring.fragments import NO_PEAK, SERIES
from ionsearch.report.page import BLUE, GREY, ORANGE

ROW_LENGTH, ROW_INCHES = 40, 0.42
PLACED, RANGE = "#ffe9a8", "#d9f0e6"


def map_inches(residues: str) -> float:
    return ROW_INCHES * (len(residues) // ROW_LENGTH + 2)


def draw_map(axes: Axes, psm: Mapping[str, Any], fragments: Records) -> None:
    residues = psm["peptide"]

    def where(site: int) -> tuple[int, int]:
        row, column = divmod(max(site, 1) - 1, ROW_LENGTH)
        return column, row

    for site, letter in enumerate(residues, 1):
        x, y = where(site)
        axes.text(x, y, letter, ha="center", va="center", family="monospace", size=11)
        if not x:
            axes.text(-1, y, str(site), ha="right", va="center", color=GREY, size=8)
    for first, last, tag in spans_of(psm["peptidoform"]):
        for x, y in map(where, range(first, last + 1)):
            colour, layer = (RANGE, 0) if first < last else (PLACED, 1)
            axes.add_patch(Rectangle((x - 0.5, y - 0.25), 1, 0.5, color=colour, linewidth=0, zorder=layer))
        x, y = where(first)
        axes.text(x - 0.4, y - 0.34, tag[:12], size=6, color=GREY)
    seen = fragments[fragments["peak"] != NO_PEAK]
    for series, number in np.unique(np.c_[seen["series"], seen["number"]], axis=0).tolist():
        if SERIES[series] in "bc":
            x, y = where(number)
            axes.plot([x + 0.5, x + 0.5, x + 0.1], [y, y - 0.28, y - 0.28], color=BLUE, linewidth=1.6)
        else:
            x, y = where(len(residues) - number + 1)
            axes.plot([x - 0.5, x - 0.5, x - 0.1], [y, y + 0.28, y + 0.28], color=ORANGE, linewidth=1.6)
    axes.set(xlim=(-2, ROW_LENGTH), ylim=(where(len(residues))[1] + 0.5, -0.7))
    axes.set_axis_off()
