"""Best and lower-ranked PSMs in the columns of ionbot."""

import csv

import polars as pl

from ionsearch.chemistry.proforma import NO_SITE, Change, ModifiedPeptide
from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.psms import NAME_FIGURES, Psm, Psms, holder, label_of, name_figures
from ionsearch.formats.exports.writing import one_line, writing
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.tables import inert

FILES = ("ionbot.first.csv", "ionbot.lower.csv")
COLUMNS = (
    *("ionbot_match_id", "spectrum_title", "scan", "spectrum_file", "precursor_mass", "peptide_mass"),
    *("observed_retention_time", "charge", "database_peptide", "matched_peptide", "modifications"),
    *("modifications_delta", "corrected_retention_time", "unexpected_modification", "database"),
    *("psm_score", "q-value", "PEP", "proteins", "m/z", "peptidoform", *NAME_FIGURES),
)


def write(exportable: Exportable, folder: OutputFolder) -> None:
    psms = Psms(exportable)
    numbered, paths = psms.table.with_row_index("number"), exportable.runs
    for name, chosen in zip(FILES, (pl.col("rank") == 1, pl.col("rank") > 1), strict=True):
        with writing(folder, name) as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS)
            for psm in psms.each(numbered.filter(chosen)):
                writer.writerow(_row(psm, paths[psm.run].name))


def _row(psm: Psm, file: str) -> tuple[object, ...]:
    placed = [change for change in psm.form.changes if change.site != NO_SITE]
    unexpected = "|".join(_label(psm.form, change) for change in psm.unexpected)
    return (
        *(f"0_{psm.number}_{psm.rank}", inert(one_line(psm.spectrum_id)), psm.scan),
        *(inert(one_line(file)), f"{psm.observed_mass:.5f}", f"{psm.mass:.5f}"),
        *("nan" if psm.rt is None else psm.rt, psm.charge, psm.peptide, psm.peptide),
        "|".join(f"{change.site}|{_label(psm.form, change)}" for change in placed),
        *("", "", unexpected, "D" if psm.is_decoy else "T"),
        *(psm.score, psm.q_value, psm.pep, inert(one_line(psm.proteins).replace(";", "||"))),
        *(psm.precursor_mz, psm.peptidoform, *map(name_figures(psm).get, NAME_FIGURES)),
    )


def _label(form: ModifiedPeptide, change: Change) -> str:
    """As [35]Oxidation[M]."""
    place = "" if change.site == NO_SITE else f"[{holder(form, change.site).upper()}]"
    accession = f"[{entry.accession}]" if (entry := change.modification) and entry.accession else ""
    return f"{accession}{label_of(change)}{place}"
