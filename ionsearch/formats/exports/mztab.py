"""mzTab 1.0, as a summary of identifications: a search's PSMs, or de novo readings."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from pathlib import Path

import polars as pl

from ionsearch import __version__
from ionsearch.chemistry.proforma import NO_SITE, parse_own
from ionsearch.chemistry.unimod import Modification, Position, Rule
from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.evidence import Evidence
from ionsearch.formats.exports.psms import (
    NAME_FIGURES,
    Psm,
    Psms,
    name_figures,
    standard_site,
    with_standard_sites,
)
from ionsearch.formats.exports.sources import RUN_TERMS, SOFTWARE, Term, native_ids
from ionsearch.formats.exports.writing import one_line, writing
from ionsearch.formats.spectra.runs import Run
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.tables import inert
from ionsearch.formats.unimod import unimod_of
from ionsearch.settings import SearchSettings

FILES = ("psms.mzTab",)
DE_NOVO_FILE = "denovo.mztab"
_ENGINE = f"[MS, MS:{SOFTWARE.number}, {SOFTWARE.name}, ionsearch {__version__}]"
_POSITIONS = {
    Position.ANYWHERE: "Anywhere",
    Position.N_TERM: "Any N-term",
    Position.C_TERM: "Any C-term",
    Position.PROTEIN_N_TERM: "Protein N-term",
    Position.PROTEIN_C_TERM: "Protein C-term",
}
_SCORES = {
    "score": "MS:1001153, search engine specific score",
    "q_value": "MS:1002354, PSM-level q-value",
    "pep": "MS:1002351, PSM-level local FDR",
}
_COLUMNS = (
    *("sequence", "PSM_ID", "accession", "unique", "database", "database_version", "search_engine"),
    *(f"search_engine_score[{number}]" for number in (1, 2, 3)),
    *("modifications", "retention_time", "charge", "exp_mass_to_charge", "calc_mass_to_charge"),
    *("spectra_ref", "pre", "post", "start", "end", "opt_global_cv_MS:1002217_decoy_peptide"),
    *("opt_global_spectrum_id", "opt_global_rank", "opt_global_peptidoform"),
    *(f"opt_global_{name}" for name in NAME_FIGURES),
)
# Casanovo's. Its releases name the ProForma column in two ways, and tools look for either.
_PROFORMA_COLUMNS = ("opt_ms_run[1]_proforma", "opt_global_cv_MS:1003169_proforma_peptidoform_sequence")
_READING_COLUMNS = (
    *_COLUMNS[: _COLUMNS.index("search_engine_score[2]")],
    *_COLUMNS[_COLUMNS.index("modifications") : _COLUMNS.index("end") + 1],
    *("opt_ms_run[1]_aa_scores", *_PROFORMA_COLUMNS, "opt_global_spectrum_id"),
)
_READING_SCORE = "MS:1001143, PSM-level search engine specific statistic"


def write(exportable: Exportable, folder: OutputFolder) -> None:
    psms = Psms(exportable)
    evidence = Evidence(exportable, psms.table)
    runs = {name: number for number, name in enumerate(exportable.runs, 1)}
    native = {
        run: native_ids(exportable.file_of(run), set(own["spectrum_id"]))
        for (run,), own in psms.table.select("run", "spectrum_id").group_by("run")
    }
    database = inert(",".join(Path(path).name for path in exportable.summary["fasta"]))
    with writing(folder, FILES[0]) as file:
        metadata = _metadata(
            "PSMs of an ionsearch search", _SCORES.values(), exportable.search, map(exportable.file_of, runs)
        )
        file.writelines(_line("MTD", *pair) for pair in metadata)
        file.write("\n" + _line("PSH", *_COLUMNS))
        for number, psm in enumerate(psms.each(psms.table), 1):
            spectrum = f"ms_run[{runs[psm.run]}]:{native[psm.run][psm.spectrum_id]}"
            cells = _cells(psm) | {"PSM_ID": number, "database": database, "spectra_ref": spectrum}
            # A row for each protein, as the format asks.
            for protein, place in evidence.of(psm.peptide, psm.proteins).items():
                row = cells | place._asdict() | {"accession": inert(protein)}
                file.write(_line("PSM", *map(row.get, _COLUMNS)))


def write_readings(
    readings: pl.DataFrame, runs: Sequence[Run], settings: SearchSettings, folder: OutputFolder
) -> None:
    """The rows of denovo.tsv that hold a peptide, as Casanovo writes its own."""
    unimod, number = unimod_of(settings), 0

    @cache
    def modifications(peptidoform: str) -> str | None:
        form = parse_own(peptidoform, unimod)
        changes = (
            f"{standard_site(form.peptide, site, entry)}-{_accession(mass, entry)}"
            for site, mass, entry in form.changes
        )
        return ",".join(changes) or None

    with writing(folder, DE_NOVO_FILE) as file:
        metadata = _metadata("Peptides that ionsearch read de novo", [_READING_SCORE], settings, runs)
        file.writelines(_line("MTD", *pair) for pair in metadata)
        file.write("\n" + _line("PSH", *_READING_COLUMNS))
        for place, run in enumerate(runs, 1):
            own = readings.filter(pl.col("peptide").is_not_null(), run=run.name)
            native = native_ids(run, set(own["spectrum_id"]))
            for row in own.iter_rows(named=True):
                number += 1
                cells = {
                    "sequence": row["peptide"],
                    "PSM_ID": number,
                    "search_engine": _ENGINE,
                    "search_engine_score[1]": f"{row['probability']:.6g}",
                    "modifications": modifications(row["peptidoform"]),
                    "retention_time": row["rt"],
                    "charge": row["charge"],
                    "exp_mass_to_charge": row["precursor_mz"],
                    "calc_mass_to_charge": round(row["calculated_mz"], 6),
                    "spectra_ref": f"ms_run[{place}]:{native[row['spectrum_id']]}",
                    "opt_ms_run[1]_aa_scores": row["residue_probabilities"].replace(";", ","),
                    **dict.fromkeys(_PROFORMA_COLUMNS, row["peptidoform"]),
                    "opt_global_spectrum_id": inert(row["spectrum_id"]),
                }
                file.write(_line("PSM", *map(cells.get, _READING_COLUMNS)))


def _metadata(
    description: str, scores: Iterable[str], search: SearchSettings, runs: Iterable[Run]
) -> Iterator[tuple[str, str]]:
    yield from {"mzTab-version": "1.0.0", "mzTab-mode": "Summary", "mzTab-type": "Identification"}.items()
    yield "mzTab-ID", "ionsearch"  # PRIDE's submission tool asks for one
    yield "title", "ionsearch results"
    yield "description", description
    yield "software[1]", _ENGINE
    for number, score in enumerate(scores, 1):
        yield f"psm_search_engine_score[{number}]", f"[MS, {score}, ]"
    unimod = unimod_of(search)
    yield from _declared("fixed", unimod.rules(search.all_fixed_mods), "MS:1002453")
    yield from _declared("variable", unimod.rules(search.varying_mods), "MS:1002454")
    for number, run in enumerate(runs, 1):
        terms = RUN_TERMS[run.format]
        yield f"ms_run[{number}]-format", _parameter(terms.file_format)
        yield f"ms_run[{number}]-location", run.path.absolute().as_uri()
        yield f"ms_run[{number}]-id_format", _parameter(terms.id_format)


def _parameter(term: Term) -> str:
    return f"[MS, MS:{term.number}, {term.name}, ]"


def _declared(kind: str, rules: list[Rule], term_for_none: str) -> Iterator[tuple[str, str]]:
    if not rules:
        yield f"{kind}_mod[1]", f"[MS, {term_for_none}, No {kind} modifications searched, ]"
    for number, (entry, site) in enumerate(rules, 1):
        accession = _accession(entry.mass, entry)
        name = entry.name.replace('"', "'")
        name = f'"{name}"' if set(name) & set(",[]") else name
        yield f"{kind}_mod[{number}]", f"[{accession.partition(':')[0]}, {accession}, {name}, ]"
        yield f"{kind}_mod[{number}]-site", site.residue or str(site).removeprefix("Protein ")
        yield f"{kind}_mod[{number}]-position", _POSITIONS[site.position]


def _cells(psm: Psm) -> dict[str, object]:
    changes = (
        f"{_scored(positions) or site}-" * (site != NO_SITE) + _accession(mass, entry)
        for (site, mass, entry), positions in with_standard_sites(psm)
    )
    return {
        "sequence": psm.peptide,
        "unique": int(";" not in psm.proteins),
        "search_engine": _ENGINE,
        **{f"search_engine_score[{number}]": getattr(psm, name) for number, name in enumerate(_SCORES, 1)},
        "modifications": ",".join(changes) or None,
        "retention_time": psm.rt,
        "charge": psm.charge,
        "exp_mass_to_charge": psm.precursor_mz,
        "calc_mass_to_charge": psm.mz,
        "opt_global_cv_MS:1002217_decoy_peptide": int(psm.is_decoy),
        "opt_global_spectrum_id": inert(psm.spectrum_id),
        "opt_global_rank": psm.rank,
        "opt_global_peptidoform": psm.peptidoform,
        **{f"opt_global_{name}": value for name, value in name_figures(psm).items()},
    }


def _scored(positions: dict[int, float]) -> str:
    return "|".join(
        f"{site}[MS, MS:1001876, modification probability, {probability:g}]"
        for site, probability in positions.items()
    )


def _accession(mass: float, entry: Modification | None) -> str:
    return f"UNIMOD:{entry.accession}" if entry and entry.accession else f"CHEMMOD:{mass:+.4f}"


def _line(*cells: object) -> str:
    return "\t".join("null" if cell is None else one_line(cell) for cell in cells) + "\n"
