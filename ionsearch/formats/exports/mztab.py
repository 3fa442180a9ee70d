"""mzTab 1.0, as a summary of identifications."""

from collections.abc import Iterator
from pathlib import Path

from ionsearch import __version__
from ionsearch.chemistry.proforma import NO_SITE
from ionsearch.chemistry.unimod import Modification, Position, Rule
from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.evidence import Evidence
from ionsearch.formats.exports.psms import NAME_FIGURES, Psm, Psms, name_figures, with_standard_sites
from ionsearch.formats.exports.sources import RUN_TERMS, SOFTWARE, Term, native_ids
from ionsearch.formats.exports.writing import one_line, writing
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.tables import inert
from ionsearch.formats.unimod import unimod_of

FILES = ("psms.mzTab",)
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


def write(exportable: Exportable, folder: OutputFolder) -> None:
    psms = Psms(exportable)
    evidence = Evidence(exportable, psms.table)
    runs = {name: number for number, name in enumerate(exportable.runs, 1)}
    native = {
        run: native_ids(exportable, run, set(own["spectrum_id"]))
        for (run,), own in psms.table.select("run", "spectrum_id").group_by("run")
    }
    database = inert(",".join(Path(path).name for path in exportable.summary["fasta"]))
    with writing(folder, FILES[0]) as file:
        file.writelines(_line("MTD", *pair) for pair in _metadata(exportable))
        file.write("\n" + _line("PSH", *_COLUMNS))
        for number, psm in enumerate(psms.each(psms.table), 1):
            spectrum = f"ms_run[{runs[psm.run]}]:{native[psm.run][psm.spectrum_id]}"
            cells = _cells(psm) | {"PSM_ID": number, "database": database, "spectra_ref": spectrum}
            # A row for each protein, as the format asks.
            for protein, place in evidence.of(psm.peptide, psm.proteins).items():
                row = cells | place._asdict() | {"accession": inert(protein)}
                file.write(_line("PSM", *map(row.get, _COLUMNS)))


def _metadata(exportable: Exportable) -> Iterator[tuple[str, str]]:
    yield from {"mzTab-version": "1.0.0", "mzTab-mode": "Summary", "mzTab-type": "Identification"}.items()
    yield "mzTab-ID", "ionsearch"  # PRIDE's submission tool asks for one
    yield "title", "ionsearch results"
    yield "description", "PSMs of an ionsearch search"
    yield "software[1]", _ENGINE
    for number, score in enumerate(_SCORES.values(), 1):
        yield f"psm_search_engine_score[{number}]", f"[MS, {score}, ]"
    search, unimod = exportable.search, unimod_of(exportable.search)
    yield from _declared("fixed", unimod.rules(search.all_fixed_mods), "MS:1002453")
    yield from _declared("variable", unimod.rules(search.varying_mods), "MS:1002454")
    for number, (run, path) in enumerate(exportable.runs.items(), 1):
        terms = RUN_TERMS[exportable.format_of(run)]
        yield f"ms_run[{number}]-format", _parameter(terms.file_format)
        yield f"ms_run[{number}]-location", path.as_uri()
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
