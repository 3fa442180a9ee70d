"""The figures of benchmark.json: counts, entrapment, overlap and correlations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteome import Proteome
from ionsearch.evaluation.entrants import Entrant, first_ranks, lower_ranks, passes
from ionsearch.evaluation.entrapment import Design, curve_thresholds, estimate

CORRELATION_EDGES = np.linspace(-1, 1, 41)

_ONE_TWIN_EACH = Design(ratio=1.0, is_paired=False)


def compare_entrants(
    entrants: Mapping[str, Entrant], real: Proteome, fdr: float
) -> tuple[dict[str, Any], pl.DataFrame]:
    """The figures of each engine and their overlap; and all accepted PSMs, with `engine` and `company`."""
    engines, psms, peptides = [], {}, {}
    for name, entrant in entrants.items():
        figures, psms[name], peptides[name] = _assess_entrant(entrant, real, fdr)
        engines.append({"name": name, **figures})
    overlaps = {
        "psms": _overlap(
            {name: found.filter(rank=1) for name, found in psms.items()}, ["spectrum", "sequence"]
        ),
        "peptides": _overlap(peptides, ["sequence"]),
    }
    tables = [found.with_columns(engine=pl.lit(name)) for name, found in psms.items()]
    accepted = _with_company(pl.concat(tables)) if tables else pl.DataFrame()
    return {"engines": engines, "overlap": overlaps}, accepted


def with_correlations(figures: dict[str, Any], psms: pl.DataFrame) -> dict[str, Any]:
    """Add to each engine's figures how its PSMs' `correlation` is spread."""
    engines = [
        one | {"correlation": _correlation_figures(psms.filter(engine=one["name"]))}
        for one in figures["engines"]
    ]
    return figures | {"engines": engines}


def _assess_entrant(
    entrant: Entrant, real: Proteome, fdr: float
) -> tuple[dict[str, Any], pl.DataFrame, pl.DataFrame]:
    """Its figures, its accepted PSMs of all ranks, and its accepted peptides."""
    real_if_run = None if entrant.is_finished else real
    psms, peptides = (_with_entrapment(level, real_if_run) for level in first_ranks(entrant, fdr))
    lower = _with_entrapment(lower_ranks(entrant, fdr), real_if_run)
    accepted_peptides = peptides.filter(passes(fdr))
    added = lower.unique("sequence").join(accepted_peptides, on="sequence", how="anti")
    thresholds = curve_thresholds(fdr).tolist()
    curve = {"q_value": thresholds, "psms": [psms.filter(passes(q)).height for q in thresholds]}
    figures = {
        "engine": entrant.engine,
        "source": "finished" if entrant.is_finished else "searched",
        "files": [str(path.absolute()) for path in entrant.files] if entrant.is_finished else None,
        "command": entrant.command,
        "seconds": entrant.seconds,
        "peak_memory_bytes": entrant.peak_memory_bytes,
        "accepted_by": "own filter" if entrant.is_filtered else "common rule",
        "psms": _counts(psms, fdr, real_if_run),
        "peptides": _counts(peptides, fdr, real_if_run),
        "lower_ranks": {"psms": _counts(lower, fdr, real_if_run), "added_peptides": added.height}
        if entrant.is_ours
        else None,
        "curve": None if entrant.is_filtered else curve,
    }
    return figures, pl.concat([psms.filter(passes(fdr)), lower]), accepted_peptides


def _overlap(found: Mapping[str, pl.DataFrame], keys: list[str]) -> list[dict[str, Any]]:
    """How many entries each set of engines has, and no other engine; largest first."""
    if len(found) < 2:
        return []
    entries = pl.concat(table.select(*keys, name=pl.lit(name)) for name, table in found.items())
    sets = entries.group_by(keys).agg(engines="name").group_by("engines").len("count")
    return sorted(sets.to_dicts(), key=lambda one: (-one["count"], one["engines"]))


def _with_company(psms: pl.DataFrame) -> pl.DataFrame:
    """Whether another engine has the same sequence in first rank for the spectrum."""
    is_first = pl.col("rank") == 1
    return psms.with_columns(
        company=pl.when(~is_first)
        .then(pl.lit("lower_ranks"))
        .when(is_first.sum().over("spectrum", "sequence") > 1)
        .then(pl.lit("shared"))
        .otherwise(pl.lit("alone"))
    )


def _correlation_figures(psms: pl.DataFrame) -> dict[str, Any]:
    figures = {}
    for company in "shared", "alone", "lower_ranks":
        group = psms.filter(company=company)["correlation"]
        values = group.drop_nulls().clip(-1, 1).to_numpy()
        figures[company] = {
            "psms": len(group),
            "measured": len(values),
            "median": float(np.median(values)) if len(values) else None,
            "histogram": np.histogram(values, CORRELATION_EDGES)[0].tolist(),
        }
    return figures


def _with_entrapment(targets: pl.DataFrame, real: Proteome | None) -> pl.DataFrame:
    """Told by sequence, as engines differ in which of a peptide's proteins they list."""
    if real is None or targets.is_empty():
        return targets.with_columns(is_trap=pl.lit(None, pl.Boolean))
    sequences = targets["sequence"].unique()
    found = find_occurrences(sequences.to_list(), real)
    held = sequences.gather(np.unique(found.peptide[found.protein < len(real.names)]))
    return targets.with_columns(is_trap=~pl.col("sequence").is_in(held.implode()))


def _counts(targets: pl.DataFrame, fdr: float, real: Proteome | None) -> dict[str, Any]:
    accepted = targets.filter(passes(fdr))
    if real is None:
        return {"accepted": accepted.height, "traps": None, "net": None, "fdp": None, "fdp_interval": None}
    found = estimate(accepted.with_columns(cluster="sequence"), fdr, _ONE_TWIN_EACH)
    return {
        "accepted": found.accepted,
        "traps": found.traps,
        "net": found.accepted - 2 * found.traps,
        "fdp": found.combined.rate if found.accepted else None,
        "fdp_interval": [found.combined.low, found.combined.high] if found.accepted else None,
    }
