"""Best and lower-ranked matches in the columns of ionbot."""

import csv

import polars as pl

from ionsearch.chemistry.proforma import NO_SITE, Change, ModifiedPeptide
from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.matches import Match, Matches, holder, label_of
from ionsearch.formats.exports.writing import one_line, writing
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.tables import inert

FILES = ("ionbot.first.csv", "ionbot.lower.csv")
COLUMNS = (
    *("ionbot_match_id", "spectrum_title", "scan", "spectrum_file", "precursor_mass", "peptide_mass"),
    *("observed_retention_time", "charge", "database_peptide", "matched_peptide", "modifications"),
    *("modifications_delta", "corrected_retention_time", "unexpected_modification", "database"),
    *("psm_score", "q-value", "PEP", "proteins", "m/z", "peptidoform"),
)


def write(exportable: Exportable, folder: OutputFolder) -> None:
    matches = Matches(exportable)
    numbered, paths = matches.table.with_row_index("number"), exportable.runs
    for name, chosen in zip(FILES, (pl.col("rank") == 1, pl.col("rank") > 1), strict=True):
        with writing(folder, name) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS)
            for match in matches.each(numbered.filter(chosen)):
                writer.writerow(_row(match, paths[match.run].name))


def _row(match: Match, file: str) -> tuple[object, ...]:
    placed = [change for change in match.form.changes if change.site != NO_SITE]
    unexpected = [
        _label(match.form, change)
        for change in match.form.changes
        if change.site == (NO_SITE if match.modification_site is None else match.modification_site)
        and abs(change.mass - (match.modification_mass or 0)) < 0.001
    ]
    return (
        *(f"0_{match.number}_{match.rank}", inert(one_line(match.spectrum_id)), match.scan),
        *(inert(one_line(file)), f"{match.observed_mass:.5f}", f"{match.mass:.5f}"),
        *("nan" if match.rt is None else match.rt, match.charge, match.peptide, match.peptide),
        "|".join(f"{change.site}|{_label(match.form, change)}" for change in placed),
        *("", "", "".join(unexpected[:1]), "D" if match.is_decoy else "T"),
        *(match.score, match.q_value, match.pep, inert(one_line(match.proteins).replace(";", "||"))),
        *(match.precursor_mz, match.peptidoform),
    )


def _label(form: ModifiedPeptide, change: Change) -> str:
    """As [35]Oxidation[M]."""
    place = "" if change.site == NO_SITE else f"[{holder(form, change.site).upper()}]"
    accession = f"[{change.modification.accession}]" if change.modification else ""
    return f"{accession}{label_of(change)}{place}"
