"""report.html for a search, or for the PSMs of other engines."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.formats.exports import Exportable
from ionsearch.formats.store.settings import settings_text
from ionsearch.matching.scoring.fragments import AnnotatedSpectra
from ionsearch.report import modifications, quality, scores
from ionsearch.report.page import report
from ionsearch.report.psms import psm_data, what_is_left_out
from ionsearch.settings import SearchSettings

_NAMES_LISTED = 4
_USED = (  # a million rows of every column would be much to copy
    *("accepted", "run", "rank", "rt", "peptide_hash", "match_type", "group_q_value", "mass_shift"),
    *("modification", "modification_mass", "modification_residue"),
    *("error", "observed_mass", "precursor_drift_ppm", "predicted_rt"),
)


def search_report(found: Exportable, shown: pl.DataFrame, spectra: AnnotatedSpectra | None) -> str:
    """A section that the PSMs have no data for is left out."""
    summary, settings = found.summary, found.settings
    accepted = found.psms.select(name for name in _USED if name in found.psms).filter("accepted")
    sections = [
        modifications.mass_shifts(accepted),
        modifications.by_residue(accepted),
        modifications.by_type(accepted, settings),
        scores.targets_and_decoys(found.psms),
        scores.yields(found.psms, found.peptides, settings.fdr),
        quality.mass_errors(accepted, spectra),
        quality.retention(accepted),
        scores.weights(summary["score"], isinstance(settings, SearchSettings)),
        quality.runs(accepted, summary["runs"]),
    ]
    kind = "Combined engines" if "engines" in summary else "Rescored PSMs"
    if isinstance(settings, SearchSettings):
        kind = "Closed search" if settings.closed else "Open search"
    return report(
        search={
            "title": kind,
            "inputs": _inputs(summary),
            "tiles": _tiles(summary, accepted),
            "summary": summary,
            "sections": [section for section in sections if section],
            "left_out": what_is_left_out(shown.height, accepted.height, spectra is not None),
            "psms": psm_data(shown, spectra),
            "settings": settings_text(settings),
        }
    )


def _inputs(summary: Mapping[str, Any]) -> str:
    def listed(names: list[str]) -> str:
        more = len(names) - _NAMES_LISTED
        return ", ".join(names[:_NAMES_LISTED]) + f" and {more:,} more" * (more > 0)

    fasta = listed([Path(path).name for path in summary.get("fasta", [])])
    return (
        f"{listed([run['run'] for run in summary['runs']])}{fasta and ' against '}{fasta}, with the FDR "
        f"set to {100 * summary['fdr']:g}%. Made by ionsearch {summary['ionsearch_version']}."
    )


def _tiles(summary: Mapping[str, Any], accepted: pl.DataFrame) -> list[tuple[str, str]]:
    identified = summary["psms"] - summary["lower_rank_psms"]
    tiles = [
        (f"{identified / max(summary['spectra'], 1):.0%}", f"of {summary['spectra']:,} spectra identified"),
        (
            f"{summary['psms']:,}",
            "PSMs" + f", {summary['lower_rank_psms']:,} co-eluting" * bool(summary["lower_rank_psms"]),
        ),
        (f"{summary['peptides']:,}", "peptides"),
        (f"{summary['proteins']:,}", "protein groups"),
    ]
    if modified := accepted["modification_mass"].count():
        tiles.append((f"{modified / accepted.height:.0%}", "of PSMs unexpectedly modified"))
    return tiles
