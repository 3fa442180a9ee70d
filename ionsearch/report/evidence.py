"""The report's evidence for each modification: residues, mass errors, retention shift and best spectrum."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ionsearch.matching.scoring.fragments import NO_PEAK, AnnotatedSpectra
from ionsearch.report.page import shortened
from ionsearch.report.quality import PRECURSOR_ERROR

# Guesses at what keeps the page small.
MOST_LISTED = 300  # of the found modifications, and as many of the unsure
MOST_POINTS = 60  # of the sure PSMs in one chart, and as many of the unsure
WELL_PLACED = 0.9  # the site probability that a best spectrum should have; a guess

_KIND = ("modification", "cluster")  # unlike in modifications.tsv, the placed and the labile are together
_SURE = pl.col("is_sure")
_DESCRIBES = pl.col("is_found") == _SURE  # the unsure PSMs describe a modification only if none is sure


class Evidence(NamedTuple):
    listed: pl.DataFrame  # a row a modification, commonest first; `best` is the `psm` of its best spectrum
    found: int  # listed or not
    unsure: int


def gather_evidence(modifications: pl.DataFrame, accepted: pl.DataFrame) -> Evidence:
    """`modifications` has a row for each unexpected one of each PSM, with `cluster`."""
    is_alone, q_value = pl.col("second_modification").is_null(), pl.col("modification_q_value")
    rows = modifications.with_columns(
        is_found=_SURE.any().over(_KIND),
        is_new=pl.struct("psm", *_KIND).is_first_distinct(),  # a PSM that has it twice counts once
        ppm=PRECURSOR_ERROR.fill_nan(None),
    )
    is_well_placed = (pl.col("site_probability") >= WELL_PLACED).fill_null(False)
    # The best spectrum comes first: of the sure PSMs the clearest, and failing those the least unsure.
    once = rows.filter("is_new").sort(
        pl.when(~_SURE).then(q_value), ~is_alone, ~is_well_placed, -pl.col("score"), "psm", nulls_last=False
    )
    kinds = once.group_by(_KIND).agg(
        pl.col("is_found").first(),
        q_value.min(),
        best=pl.col("psm").first(),
        mass=pl.col("modification_mass").filter(_DESCRIBES).median(),
        psms=_SURE.sum(),
        unsure_psms=(~_SURE).sum(),
        peptides=pl.col("peptide_hash").filter(_DESCRIBES).n_unique(),
        is_ever_alone=(is_alone & _DESCRIBES).any(),
        is_timed=pl.col("rt").count() > 0,
    )
    listed = kinds.sort(
        "psms", "unsure_psms", q_value, "mass", "best", descending=[True, True, False, False, False]
    ).filter(pl.int_range(pl.len()).over("is_found") < MOST_LISTED)
    measures = (
        _residues(rows),
        _summarised(once, "ppm"),
        _summarised(_retention_shifts(once.filter(is_alone), accepted), "minutes"),
    )
    for measure in measures:
        listed = listed.join(measure, on=_KIND, how="left", nulls_equal=True, maintain_order="left")
    found = int(kinds["is_found"].sum())
    return Evidence(listed, found, kinds.height - found)


def evidence_data(evidence: Evidence, shown: pl.DataFrame, spectra: AnnotatedSpectra) -> dict[str, Any]:
    """`shown` are the PSMs of the page's table, among which is each modification's best."""
    place = {psm: number for number, psm in enumerate(shown["psm"])}
    starts = np.searchsorted(spectra.fragments["match"], np.arange(shown.height + 1))
    rows = []
    for kind in evidence.listed.iter_rows(named=True):
        best = place[kind["best"]]
        errors = _fragment_errors(spectra, slice(starts[best], starts[best + 1]))
        rows.append(_in_words(kind) | {"best": best, "fragments": errors})
    left_out = ""
    if len(rows) < evidence.found + evidence.unsure:
        left_out = f"Each list holds its {MOST_LISTED} commonest; modifications.tsv has all."
    return {"rows": rows, "found": evidence.found, "unsure": evidence.unsure, "left_out": left_out}


def _residues(rows: pl.DataFrame) -> pl.DataFrame:
    return (
        rows.group_by(*_KIND, residue=pl.col("modification_residue").fill_null("labile"))
        .agg(sure=_SURE.sum(), unsure=(~_SURE).sum())
        .sort("sure", "unsure", "residue", descending=[True, True, False])
        .group_by(_KIND)
        .agg(sites=pl.struct("residue", "sure", "unsure"))
    )


def _retention_shifts(modified: pl.DataFrame, accepted: pl.DataFrame) -> pl.DataFrame:
    """One for each peptidoform and run, so that a peptide with many PSMs does not speak for the others."""
    # The plain peptide must have the same variable modifications, which move it too; its mass tells.
    plain_mass = (pl.col("observed_mass") - pl.col("mass_shift")).round(2).alias("plain_mass")
    key = ["run", "peptide_hash", "plain_mass"]
    is_plain = pl.col("modification_mass").is_null()
    plain = (
        accepted.select("run", "peptide_hash", "rt", plain_mass)
        .filter(accepted.select(is_plain).to_series())
        .join(modified, on="peptide_hash", how="semi")
        .group_by(key)
        .agg(plain_rt=pl.col("rt").median())
    )
    return (
        modified.with_columns(plain_mass)
        .join(plain, on=key)
        .group_by(*_KIND, "is_found", "is_sure", "run", "peptidoform")
        .agg(minutes=(pl.col("rt") - pl.col("plain_rt")).median() / 60)
    )


def _summarised(rows: pl.DataFrame, name: str) -> pl.DataFrame:
    """The column's median and count, and points at even steps of rank for its chart."""
    value, rank, size = pl.col(name), pl.int_range(pl.len()), pl.len().cast(pl.Int64)
    is_drawn = ((rank * MOST_POINTS + size // 2) % size < MOST_POINTS).over(*_KIND, "is_sure")
    return (
        rows.select(*_KIND, "is_sure", "is_found", value.cast(pl.Float64))
        .drop_nulls(name)
        .sort(name)
        .with_columns(is_drawn=is_drawn)
        .group_by(_KIND)
        .agg(
            pl.struct(median=value.filter(_DESCRIBES).median(), count=value.filter(_DESCRIBES).len()).alias(
                name
            ),
            value.filter("is_drawn", _SURE).round(2).alias(f"sure_{name}"),
            value.filter("is_drawn", ~_SURE).round(2).alias(f"unsure_{name}"),
        )
    )


def _fragment_errors(spectra: AnnotatedSpectra, own: slice) -> dict[str, Any]:
    seen = spectra.fragments[own]
    seen = seen[seen["peak"] != NO_PEAK]
    mz, ppm = seen["mz"].round(1), (1e6 * (spectra.calibrated_mz[seen["peak"]] / seen["mz"] - 1)).round(1)
    return {
        name: {"x": mz[which], "y": ppm[which]}
        for name, which in {"shifted": seen["is_shifted"], "plain": ~seen["is_shifted"]}.items()
    }


def _in_words(kind: dict[str, Any]) -> dict[str, Any]:
    """A row of the page's table. Where a measure is missing, its text says why."""
    counted = "sure" if kind["is_found"] else "unsure"
    sites = [f"{site['residue']}:{site[counted]}" for site in kind["sites"] if site[counted]]
    why_no_error = "no exact precursor" if kind["modification"] else "mass is fitted"
    why_no_shift = "no plain peptide" if kind["is_ever_alone"] else "only in pairs"
    absent = {"ppm": why_no_error, "minutes": why_no_shift if kind["is_timed"] else "no times"}
    row = {name: kind[name] for name in ("psms", "peptides", "unsure_psms", "sites")} | {
        "is_unsure": not kind["is_found"],
        "name": shortened(kind["modification"] or f"unnamed {kind['mass']:+.2f}", 60),
        "mass": round(kind["mass"], 4),
        "mass_text": f"{kind['mass']:+.4f}",
        "q_value": kind["modification_q_value"] and round(kind["modification_q_value"], 5),
        "residues": ", ".join(sites[:4]) + ", …" * (len(sites) > 4),
    }
    for name, why in absent.items():
        median, count = (kind[name] or {}).get("median"), (kind[name] or {}).get("count")
        row[name] = median and round(median, 2)
        why = "unsure PSMs only" if kind[f"unsure_{name}"] else why
        row[f"{name}_text"] = f"{median:+z.1f} (n = {count:,})" if count else why
        row[f"{name}_points"] = {side: kind[f"{side}_{name}"] or [] for side in ("sure", "unsure")}
    return row
