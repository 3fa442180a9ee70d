"""The figures of entrapment.json and the curves of entrapment.tsv.

`levels` holds the entries of "psm", "peptide" and "protein", as `entrapment_entries` gives them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ionsearch.evaluation.entrapment import Design, Verdict, curve_thresholds, estimate, judge

ESTIMATORS = ("lower", "combined", "paired")

Levels = Mapping[str, pl.DataFrame]


def pool_repeats(repeats: Sequence[Levels]) -> Levels:
    return {level: pl.concat(levels[level] for levels in repeats) for level in repeats[0]}


def reported_psms(levels: Levels, fdr: float, keep_all: bool) -> pl.DataFrame:
    psms = levels["psm"].filter((pl.col("q_value") <= fdr) | keep_all)
    return psms.drop("cluster", "twin_q_value", "beats_twin", "protein_site")


def summarise(levels: Levels, design: Design, fdr: float) -> dict[str, Any]:
    """The figures and verdict of each level and each match type. The overall verdict is the worst level's."""
    checked = {level: _check(entries, fdr, design) for level, entries in levels.items()}
    verdicts = {level["verdict"] for level in checked.values()}
    unpaired = design._replace(is_paired=False)  # a twin's PSM may be of another type
    kinds = {
        kind: _figures(entries, fdr, design)
        | {"by_group_q_value": _check(entries.with_columns(q_value="group_q_value"), fdr, unpaired)}
        for (kind,), entries in sorted(levels["psm"].partition_by("match_type", as_dict=True).items())
    }
    return {
        "fdr": fdr,
        "traps": "shuffled" if design.is_paired else "foreign",
        "trap_ratio": design.ratio,
        "repeats": design.repeats,
        "verdict": next(v.value for v in (Verdict.FAILED, Verdict.TOO_FEW, Verdict.HELD) if v in verdicts),
        **checked,
        "match_types": kinds,
    }


def curves(levels: Levels, design: Design, fdr: float) -> pl.DataFrame:
    """The estimates against the q-value, for each level and for the PSMs of each match type."""
    parts: dict[tuple[str, Any], pl.DataFrame] = {(level, None): found for level, found in levels.items()}
    for (kind,), entries in sorted(levels["psm"].partition_by("match_type", as_dict=True).items()):
        parts["psm", kind] = entries
    thresholds = np.unique(curve_thresholds(fdr))
    rows = []
    for (level, kind), entries in parts.items():
        for threshold in thresholds:
            figures = _figures(entries, threshold, design)
            for name, interval in figures.pop("intervals").items():
                figures[f"{name}_low"], figures[f"{name}_high"] = interval or (None, None)
            rows.append({"level": level, "match_type": kind, "q_value": threshold, **figures})
    types = {"match_type": pl.String} | dict.fromkeys(("paired", "paired_low", "paired_high"), pl.Float64)
    return pl.DataFrame(rows, schema_overrides=types)


def _check(entries: pl.DataFrame, fdr: float, design: Design) -> dict[str, Any]:
    """The figures with their verdict. Twins are exact for peptides and proteins, but not for PSMs."""
    found = estimate(entries, fdr, design)
    name = "paired" if found.paired and "spectrum_id" not in entries else "combined"
    verdict = judge(getattr(found, name), found.accepted, fdr, design)
    return _figures(entries, fdr, design) | {"verdict": verdict.value, "judged_by": name}


def _figures(entries: pl.DataFrame, threshold: float, design: Design) -> dict[str, Any]:
    found = estimate(entries, threshold, design)
    estimates = {name: getattr(found, name) for name in ESTIMATORS}
    return {
        "accepted": found.accepted,
        "traps": found.traps,
        **{name: one and one.rate for name, one in estimates.items()},
        "intervals": {name: one and [one.low, one.high] for name, one in estimates.items()},
    }
