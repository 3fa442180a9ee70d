"""The figures of entrapment.json and the curves of entrapment.tsv.

`levels` holds the entries of "psm", "peptide" and "protein", as `entrapment_entries` gives them.
`names` holds the two checks of modification names, and is empty for a closed search.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.evaluation.entrapment import Design, Verdict, curve_thresholds, estimate, judge

ESTIMATORS = ("lower", "combined", "paired")

Levels = Mapping[str, pl.DataFrame]


class NameCheck(NamedTuple):
    entries: pl.DataFrame
    design: Design


Names = Mapping[str, NameCheck]


def name_checks(psms: pl.DataFrame, design: Design, fdr: float) -> Names:
    """The accepted PSMs that name a modification, with `modification_q_value` as their q-value.

    False twins show names that fit by chance, and entrapment sequences show names on a wrong peptide. Many
    mistakes are of both kinds, so the two estimates are not added.
    """
    is_named = pl.col("modification").is_not_null() | pl.col("second_modification").str.contains(r"^[^+-]")
    claims = psms.filter(
        is_named, pl.col("q_value") <= fdr, pl.col("modification_q_value").is_not_null()
    ).select(
        "is_trap",
        "has_false_twin",
        q_value="modification_q_value",
        cluster=pl.format("{} {}", "repeat", "peptidoform"),
    )
    unpaired = design._replace(is_paired=False)
    return {
        "by_twins": NameCheck(claims.with_columns(is_trap="has_false_twin"), unpaired._replace(ratio=1.0)),
        "by_entrapment": NameCheck(claims, unpaired),
    }


def pool_repeats(repeats: Sequence[Levels]) -> Levels:
    return {level: pl.concat(levels[level] for levels in repeats) for level in repeats[0]}


def reported_psms(levels: Levels, fdr: float, keep_all: bool) -> pl.DataFrame:
    psms = levels["psm"].filter((pl.col("q_value") <= fdr) | keep_all)
    return psms.drop("cluster", "twin_q_value", "beats_twin", "protein_site")


def summarise(levels: Levels, names: Names, design: Design, fdr: float) -> dict[str, Any]:
    """The figures and verdict of each level, each match type and the names.

    The overall verdict is the worst level's. Names enter it only by failing, as most samples have too few.
    """
    checked = {level: _check(entries, fdr, design) for level, entries in levels.items()}
    named = {by: _check(check.entries, fdr, check.design) for by, check in names.items()}
    failed = [found for found in named.values() if found["verdict"] == Verdict.FAILED]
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
        "verdict": _worst([*checked.values(), *failed]),
        **checked,
        "match_types": kinds,
        "names": {"verdict": _worst(named.values()), **named} if named else None,
    }


def curves(levels: Levels, names: Names, design: Design, fdr: float) -> pl.DataFrame:
    """The estimates against the q-value, for each level, the PSMs of each match type, and the names."""
    parts: dict[tuple[str, Any], tuple[pl.DataFrame, Design]] = {
        (level, None): (found, design) for level, found in levels.items()
    }
    for (kind,), entries in sorted(levels["psm"].partition_by("match_type", as_dict=True).items()):
        parts["psm", kind] = entries, design
    parts |= {(f"names_{by}", None): check for by, check in names.items()}
    thresholds = np.unique(curve_thresholds(fdr))
    rows = []
    for (level, kind), (entries, own_design) in parts.items():
        for threshold in thresholds:
            figures = _figures(entries, threshold, own_design)
            for name, interval in figures.pop("intervals").items():
                figures[f"{name}_low"], figures[f"{name}_high"] = interval or (None, None)
            rows.append({"level": level, "match_type": kind, "q_value": threshold, **figures})
    types = {"match_type": pl.String} | dict.fromkeys(("paired", "paired_low", "paired_high"), pl.Float64)
    return pl.DataFrame(rows, schema_overrides=types)


def _worst(checks: Iterable[Mapping[str, Any]]) -> str:
    verdicts = {check["verdict"] for check in checks}
    return next(one.value for one in (Verdict.FAILED, Verdict.TOO_FEW, Verdict.HELD) if one in verdicts)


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
