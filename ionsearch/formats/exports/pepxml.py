"""pepXML, one file a run."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime

import polars as pl

from ionsearch import __version__
from ionsearch.chemistry.masses import ELEMENTS, RESIDUE_MASSES, RESIDUES
from ionsearch.chemistry.proforma import NO_SITE, ModifiedPeptide
from ionsearch.chemistry.ranges import without_ranges
from ionsearch.database.enzymes import find_enzyme
from ionsearch.formats.engines.psms import run_name
from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.evidence import Evidence, Place
from ionsearch.formats.exports.psms import Psm, Psms, holder, name_figures, placed_mass
from ionsearch.formats.exports.writing import XML_DECLARATION, element, start, writing
from ionsearch.formats.store.results import OutputFolder

FILES = ("{run}.pep.xml",)
_NAMESPACE = "http://regis-web.systemsbiology.net/pepXML"
_NOT_IN_OPENMS = ("LysargiNase", "AlphaLP", "Thermolysin", "peptidase K", "hydroxylamine")
_ONLY_IN_OPENMS = {"[R]|[X]": "Arg-C/P", "[FLWY]|[X]": "Chymotrypsin/P"}
_HOLDER_MASSES = dict(zip(RESIDUES, RESIDUE_MASSES.tolist(), strict=False)) | {
    "N-term": ELEMENTS["H"],
    "C-term": ELEMENTS["H"] + ELEMENTS["O"],
}


def write(exportable: Exportable, folder: OutputFolder) -> None:
    psms = Psms(exportable)
    evidence = Evidence(exportable, psms.table)
    now = datetime.now().isoformat(timespec="seconds")
    for run, path in exportable.runs.items():
        name, base = FILES[0].format(run=run), str(path.with_name(run_name(path.name)))
        rows = _numbered(psms.table.filter(pl.col("run") == run))
        forms = (psms.parse(text).form for text in without_ranges(rows)["peptidoform"].unique())
        with writing(folder, name) as file:
            file.write(
                XML_DECLARATION
                + start("msms_pipeline_analysis", xmlns=_NAMESPACE, date=now, summary_xml=name)
            )
            suffix = f".{exportable.format_of(run)}"
            file.write(start("msms_run_summary", base_name=base, raw_data_type="raw", raw_data=suffix))
            file.write(_enzyme(exportable.search.enzyme) + _search_summary(base, forms, exportable))
            file.writelines(_query(psm, index, evidence) for index, psm in enumerate(psms.each(rows), 1))
            file.write("</msms_run_summary>\n</msms_pipeline_analysis>\n")


def _numbered(rows: pl.DataFrame) -> pl.DataFrame:
    """Readers keep one query of each name, so spectra are counted where scans do not tell them apart."""
    has_scans = (
        rows["scan"].drop_nulls().n_unique() == rows["spectrum_id"].n_unique()
        and not rows["scan"].has_nulls()
    )
    counted = rows.with_columns(
        number="scan" if has_scans else pl.col("spectrum_id").is_first_distinct().cum_sum()
    )
    return counted.with_columns(pl.col("number").first().over("spectrum_id"))


def _known_name(text: str) -> str | None:
    """Readers go by the name, and take "trypsin" for the enzyme that does not cut before P."""
    enzyme = find_enzyme(text)
    if enzyme.term and enzyme.term.name not in _NOT_IN_OPENMS:
        return enzyme.term.name
    return next((name for rule, name in _ONLY_IN_OPENMS.items() if find_enzyme(rule) == enzyme), None)


def _enzyme(name: str) -> str:
    cuts = "".join(
        element("specificity", cut=cut.residues, no_cut=cut.blockers, sense="C" if cut.is_after else "N")
        for cut in find_enzyme(name).cuts
        if cut.residues
    )
    # OpenMS refuses a file for a name that it lacks. The others read the rule.
    return element("sample_enzyme", cuts, name=_known_name(name) or "unspecific cleavage", description=name)


def _shifts(form: ModifiedPeptide) -> dict[int, float]:
    """A site has one mass, however many modifications it holds."""
    shifts: dict[int, float] = defaultdict(float)
    for site, mass, _ in form.changes:
        if site != NO_SITE:
            shifts[site] += mass
    return shifts


def _search_summary(base: str, forms: Iterator[ModifiedPeptide], exportable: Exportable) -> str:
    """Readers look each mass up here, so all that were found are declared."""
    found = {(holder(form, site), round(mass, 6)) for form in forms for site, mass in _shifts(form).items()}
    search = exportable.search
    declared = element("search_database", local_path=exportable.summary["fasta"][0], type="AA") + element(
        "enzymatic_search_constraint",
        enzyme=_known_name(search.enzyme) or search.enzyme,
        max_num_internal_cleavages=search.missed_cleavages,
        min_number_termini=find_enzyme(search.enzyme).specific_ends(search.semi_specific),
    )
    for place, shift in sorted(found, key=lambda pair: (len(pair[0]), pair)):
        masses = {"massdiff": shift, "mass": round(_HOLDER_MASSES[place] + shift, 6), "variable": "Y"}
        if place in RESIDUES:
            declared += element("aminoacid_modification", aminoacid=place, **masses)
        else:
            declared += element(
                "terminal_modification", terminus=place[0].lower(), protein_terminus="N", **masses
            )
    return element(
        "search_summary",
        declared,
        base_name=base,
        search_engine="ionsearch",
        search_engine_version=__version__,
        precursor_mass_type="monoisotopic",
        fragment_mass_type="monoisotopic",
        search_id=1,
    )


def _query(psm: Psm, index: int, evidence: Evidence) -> str:
    """A co-eluting peptide has its own precursor, and so its own query."""
    protein, *others = (_protein(*pair) for pair in evidence.of(psm.peptide, psm.proteins).items())
    mass = placed_mass(psm)
    scores = {"score": psm.score, "q_value": psm.q_value, "pep": psm.pep, "rank": psm.rank}
    hit = element(
        "search_hit",
        "".join(element("alternative_protein", **other) for other in others)
        + _modifications(psm.form)
        + "".join(element("search_score", name=name, value=value) for name, value in scores.items())
        + element("parameter", name="peptidoform", value=psm.peptidoform)
        + "".join(element("parameter", name=name, value=value) for name, value in name_figures(psm).items()),
        hit_rank=1,
        peptide=psm.peptide,
        **protein,
        num_tot_proteins=1 + len(others),
        calc_neutral_pep_mass=round(mass, 6),
        massdiff=round(psm.observed_mass - mass, 6),
    )
    scan, run = psm.number, psm.run + f"_rank{psm.rank}" * (psm.rank > 1)
    return element(
        "spectrum_query",
        element("search_result", hit),
        spectrum=f"{run}.{scan:05}.{scan:05}.{psm.charge}",
        spectrumNativeID=psm.spectrum_id,
        start_scan=scan,
        end_scan=scan,
        precursor_neutral_mass=round(psm.observed_mass, 6),
        assumed_charge=psm.charge,
        index=index,
        retention_time_sec=psm.rt,
    )


def _protein(name: str, place: Place) -> dict[str, str | None]:
    return {"protein": name, "peptide_prev_aa": place.pre, "peptide_next_aa": place.post}


def _modifications(form: ModifiedPeptide) -> str:
    masses = {
        site: round(_HOLDER_MASSES[holder(form, site)] + shift, 6) for site, shift in _shifts(form).items()
    }
    if not masses:
        return ""
    ends = {"mod_nterm_mass": masses.pop(0, None), "mod_cterm_mass": masses.pop(len(form.peptide) + 1, None)}
    inner = "".join(element("mod_aminoacid_mass", position=site, mass=mass) for site, mass in masses.items())
    return element("modification_info", inner, **ends)
