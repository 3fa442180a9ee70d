"""The counts of summary.json."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from ionsearch import __version__
from ionsearch.confidence.learner import Scorer
from ionsearch.matching.schema import Source

SUMMARY_VERSION = 1


def detection_line(subject: str, found: Mapping[str, Any]) -> str:
    """An entry of `detected`, in words."""
    value, evidence, flag = found["value"], found["evidence"], found["flag"]
    if subject == "enrichment":
        return (
            f"Detected an enrichment for {value}: {evidence}. It stays unexpected, unless {flag} declares it."
        )
    what = "no alkylation" if value == "none" else f"the {subject} {value}"
    return f"Detected {what}: {evidence}. {flag} overrules it."


def counted_as(summary: Mapping[str, Any]) -> str:
    """What its `peptides` are."""
    return "proteoform" if "proteoforms" in summary else "peptide"


def name_counts(modifications: pl.DataFrame) -> dict[str, int]:
    """Each PSM among the rows of `unexpected_modifications`, counted once."""
    psms = modifications.group_by("psm").agg(pl.col("is_sure").first(), names=pl.col("modification").count())
    named = psms.filter(pl.col("names") > 0)
    sure = int(named["is_sure"].sum())
    return {"sure": sure, "unsure": named.height - sure, "unnamed": psms.height - named.height}


def site_counts(sites: pl.DataFrame, fdr: float) -> list[dict[str, Any]]:
    """For each named modification, commonest first: its sites, and how many are placed at `fdr`.

    Glycans count together, once for each composition on a site.
    """
    is_named = pl.col("modification").cast(pl.Float64, strict=False).is_null()
    return (
        sites.filter(is_named, pl.col("psms") > 0, pl.col("site_q_value").is_not_null())
        .group_by(
            modification=pl.when(pl.col("glycan").is_null()).then("modification").otherwise(pl.lit("glycan"))
        )
        .agg(sites=pl.len(), localised=(pl.col("site_q_value") <= fdr).sum())
        .sort("sites", "modification", descending=[True, False])
        .to_dicts()
    )


def summarise(
    source: Source,
    psms: pl.DataFrame,
    peptides: pl.DataFrame,
    proteins: pl.DataFrame,
    scorer: Scorer,
    fdr: float,
) -> dict[str, Any]:
    accepted = psms.select("run", "rank", "match_type", "known_form").filter(psms["accepted"])
    by_run = dict(accepted["run"].value_counts().iter_rows())
    by_type = accepted["match_type"].drop_nulls().value_counts()
    passing = ~pl.col("is_decoy") & (pl.col("run_q_value") <= fdr)
    within_run = dict(psms.select(pl.col("run").filter(passing))["run"].value_counts().iter_rows())
    return {
        "format_version": SUMMARY_VERSION,
        "ionsearch_version": __version__,
        "fdr": fdr,
        "spectra": sum(run.spectra for run in source.runs.values()),
        "psms": accepted.height,
        "lower_rank_psms": accepted.filter(pl.col("rank") > 1).height,
        "peptides": int(peptides["accepted"].sum()),
        "proteins": int(proteins["accepted"].sum()),
        "match_types": dict(by_type.sort("count", "match_type", descending=[True, False]).iter_rows()),
        "known_forms": dict(
            accepted["known_form"].drop_nulls().value_counts().sort("known_form").iter_rows()
        ),
        "runs": [
            {
                "run": name,
                "path": str(run.path.absolute()),
                "spectra": run.spectra,
                "psms": by_run.get(name, 0),
                "psms_at_run_fdr": within_run.get(name, 0),
                **run.facts,
            }
            for name, run in source.runs.items()
        ],
        "score": {"method": scorer.method, "start": scorer.start.feature, "weights": scorer.weights},
    }
