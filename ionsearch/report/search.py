"""report.html for a search, or for the PSMs of other engines."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from ionsearch.formats.exports import Exportable
from ionsearch.formats.store.settings import settings_text
from ionsearch.formats.unimod import read_unimod, unimod_of
from ionsearch.matching.proteoforms.features import PROTEOFORM_MEANINGS
from ionsearch.matching.scoring.fragments import AnnotatedSpectra
from ionsearch.report import modifications, quality, scores
from ionsearch.report.de_novo import de_novo_section
from ionsearch.report.evidence import evidence_data, gather_evidence
from ionsearch.report.glycans import glycan_sections
from ionsearch.report.page import report
from ionsearch.report.proteoforms import proteoform_section
from ionsearch.report.psms import choose_psms, psm_data, what_is_left_out
from ionsearch.settings import SearchSettings
from ionsearch.tables.proteoforms import is_shown, is_validated
from ionsearch.tables.psms import unexpected_modifications, with_clusters
from ionsearch.tables.summary import counted_as

_NAMES_LISTED = 4
_USED = (  # a million rows of every column would be much to copy
    *("accepted", "run", "rank", "rt", "peptide_hash", "match_type", "group_q_value", "mass_shift"),
    *(
        "modification",
        "modification_mass",
        "modification_residue",
        "modification_site",
        "modification_q_value",
    ),
    *("second_modification", "site_probability", "modification_alternatives"),
    *("peptide", "peptidoform", "score", "is_sure", "proteoform"),
    *("error", "observed_mass", "precursor_drift_ppm", "predicted_rt"),
)


def search_report(found: Exportable, annotate: Callable[[pl.DataFrame], AnnotatedSpectra] | None) -> str:
    """`annotate` gives the spectra of some PSMs. A section that the PSMs have no data for is left out."""
    summary, settings = found.summary, found.settings
    psms = found.psms.select(name for name in _USED if name in found.psms)
    count = int(psms["accepted"].sum())  # unless all are kept, the accepted stand first and need no copy
    accepted = psms.head(count) if psms["accepted"].head(count).all() else psms.filter("accepted")
    unimod = unimod_of(settings) if isinstance(settings, SearchSettings) else read_unimod()
    unexpected = with_clusters(unexpected_modifications(psms, settings.fdr, unimod))
    is_top_down = "proteoforms" in found.tables
    has_evidence = annotate and unexpected.height and not is_top_down  # it compares with plain peptides
    evidence = gather_evidence(unexpected, accepted) if has_evidence else None
    listed, overview = found.psms, [modifications.mass_shifts(unexpected)]
    meanings = scores.PEPTIDE_MEANINGS if isinstance(settings, SearchSettings) else {}
    if is_top_down:
        listed = listed.with_columns(accepted=is_shown(settings.fdr), is_validated=is_validated(settings.fdr))
        overview.insert(0, proteoform_section(found.tables["proteoforms"], settings.fdr))
        meanings = PROTEOFORM_MEANINGS
    shown = choose_psms(listed, evidence.listed["best"].to_list() if evidence else [])
    spectra = annotate(shown) if annotate and shown.height else None
    sections = [
        *glycan_sections(found.psms, found.tables),
        modifications.by_residue(unexpected),
        modifications.by_type(accepted, settings),
        de_novo_section(found.tables["denovo"], found.psms, summary["de_novo"])
        if "denovo" in found.tables
        else None,
        scores.targets_and_decoys(found.psms),
        scores.yields(found.psms, found.peptides, settings.fdr, counted_as(summary) + "s"),
        quality.mass_errors(accepted, spectra),
        quality.retention(accepted),
        scores.weights(summary["score"], meanings),
        quality.runs(accepted, summary["runs"], is_top_down),
    ]
    kind = "Combined engines" if "engines" in summary else "Rescored PSMs"
    if isinstance(settings, SearchSettings):
        kind = "Closed search" if settings.closed else "Open search"
        kind += " of intact proteins" * is_top_down
    return report(
        search={
            "title": kind,
            "inputs": _inputs(summary),
            "tiles": _tiles(summary, accepted),
            "summary": summary,
            "overview": [section for section in overview if section],
            "evidence": evidence and spectra and evidence_data(evidence, shown, spectra),
            "sections": [section for section in sections if section],
            "left_out": what_is_left_out(
                shown.height, int(listed["accepted"].sum()), spectra is not None, shown.height > count
            ),
            "is_top_down": is_top_down,
            "counted": counted_as(summary),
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
        (f"{summary['peptides']:,}", counted_as(summary) + "s"),
        (f"{summary['proteins']:,}", "protein groups"),
    ]
    if modified := accepted["modification_mass"].count():
        unsure = accepted["modification_mass"].filter(~accepted["is_sure"]).count()
        words = "of PSMs unexpectedly modified" + f" ({unsure:,} more unsure)" * bool(unsure)
        tiles.append((f"{(modified - unsure) / accepted.height:.0%}", words))
    if glycopeptides := summary["glycans"]["glycopeptides"]:
        tiles.append((f"{glycopeptides:,}", "glycopeptides with a sure glycan"))
    return tiles
