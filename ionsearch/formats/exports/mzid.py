"""mzIdentML 1.2."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import polars as pl

from ionsearch import __version__
from ionsearch.chemistry.localisation import LOCALISED
from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.chemistry.proforma import N_TERM, NO_SITE, Change
from ionsearch.chemistry.ranges import without_ranges
from ionsearch.chemistry.unimod import Modification, Rule, Unimod
from ionsearch.database.enzymes import Cut, Enzyme, find_enzyme
from ionsearch.formats.exports import Exportable
from ionsearch.formats.exports.evidence import Evidence
from ionsearch.formats.exports.psms import Psm, Psms, name_figures, placed_mass, with_standard_sites
from ionsearch.formats.exports.sources import RUN_TERMS, SOFTWARE, native_ids
from ionsearch.formats.exports.writing import XML_DECLARATION, element, start, writing
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.unimod import unimod_of
from ionsearch.settings import SearchSettings

FILES = ("psms.mzid",)
_NAMESPACE = "http://psidev.info/psi/pi/mzIdentML/1.2"
_VOCABULARIES = {
    "PSI-MS": "https://raw.githubusercontent.com/HUPO-PSI/psi-ms-CV/master/psi-ms.obo",
    "UNIMOD": "http://www.unimod.org/obo/unimod.obo",
    "UO": "http://purl.obolibrary.org/obo/uo.obo",
}
# ProteoWizard refuses a whole file for one accession that it lacks. These are the last in Debian 12's.
_LAST_KNOWN_ENZYME, _LAST_KNOWN_UNIMOD = 1001956, 1993
_UNITS = {"second": "UO:0000010", "parts per million": "UO:0000169", "dalton": "UO:0000221"}
_ENDS = {
    "N-term": (1001189, "modification specificity peptide N-term"),
    "C-term": (1001190, "modification specificity peptide C-term"),
    "Protein N-term": (1002057, "modification specificity protein N-term"),
    "Protein C-term": (1002058, "modification specificity protein C-term"),
}


def write(exportable: Exportable, folder: OutputFolder) -> None:
    with writing(folder, FILES[0]) as file:
        file.writelines(_document(exportable))


def _document(exportable: Exportable) -> Iterator[str]:
    psms = Psms(exportable)
    rows = psms.table.with_row_index("number").with_columns(
        form_id=pl.struct(without_ranges(psms.table)["peptidoform"], "is_decoy", "is_sure", "proteins").rank(
            "dense"
        ),
        holders=pl.col("proteins").str.split(";").list.unique(maintain_order=True),
    )
    runs = {name: f"run_{number}" for number, name in enumerate(exportable.runs)}
    yield XML_DECLARATION + start("MzIdentML", xmlns=_NAMESPACE, id="ionsearch", version="1.2.0")
    yield element("cvList", "".join(element("cv", id=n, fullName=n, uri=u) for n, u in _VOCABULARIES.items()))
    name = element("SoftwareName", _term(*SOFTWARE, "ionsearch"))
    software = element("AnalysisSoftware", name, id="ionsearch", name="ionsearch", version=__version__)
    yield element("AnalysisSoftwareList", software)
    if rows.height:
        yield from _sequences(psms, rows.unique("form_id").sort("form_id"), Evidence(exportable, rows))
    yield _analysis(list(runs.values())) + element("AnalysisProtocolCollection", _protocol(exportable))
    yield start("DataCollection") + start("Inputs")
    fasta = [Path(path) for path in exportable.summary["fasta"]]
    database = element("DatabaseName", element("userParam", name=", ".join(path.name for path in fasta)))
    database = element("FileFormat", _term(1001348, "FASTA format")) + database
    yield element("SearchDatabase", database, id="database", location=_location(fasta[0]))
    for run, path in exportable.runs.items():
        kind, ids = RUN_TERMS[exportable.format_of(run)]
        formats = element("FileFormat", _term(*kind)) + element("SpectrumIDFormat", _term(*ids))
        yield element("SpectraData", formats, id=runs[run], name=run, location=_location(path))
    yield "</Inputs>\n" + start("AnalysisData") + start("SpectrumIdentificationList", id="matches")
    for (run,), own in rows.sort("run", "spectrum_id", "rank").group_by("run", maintain_order=True):
        native = native_ids(exportable.file_of(run), set(own["spectrum_id"]))
        for name, group in groupby(psms.each(own), lambda psm: psm.spectrum_id):
            yield _result(list(group), native[name], runs[run], exportable.settings.fdr)
    yield "</SpectrumIdentificationList>\n</AnalysisData>\n</DataCollection>\n</MzIdentML>\n"


def _location(path: Path) -> str:
    """Readers take the file's name as it stands, so only what would break the URI is escaped."""
    text = re.sub(r"[][%#?]", lambda sign: f"%{ord(sign[0]):02X}", path.as_posix())
    return "file:" + ("" if text.startswith("//") else "//" if text.startswith("/") else "///") + text


def _sequences(psms: Psms, forms: pl.DataFrame, evidence: Evidence) -> Iterator[str]:
    names = sorted({name for holders in forms["holders"] for name in holders})
    ids = {name: f"protein_{number}" for number, name in enumerate(names)}
    yield start("SequenceCollection")
    for name in names:
        yield element("DBSequence", id=ids[name], accession=name, searchDatabase_ref="database")
    for psm in psms.each(forms):
        changes = (
            _modification(psm.peptide, _as_one(stack, psms.unimod), index)
            for index, stack in enumerate(_stacks(psm), 1)
        )
        content = element("PeptideSequence", psm.peptide) + "".join(changes)
        yield element("Peptide", content, id=f"peptide_{psm.form_id}")
    for form, peptide, proteins, is_decoy in forms["form_id", "peptide", "proteins", "is_decoy"].iter_rows():
        for number, (name, place) in enumerate(evidence.of(peptide, proteins).items()):
            yield element(
                "PeptideEvidence",
                id=f"evidence_{form}_{number}",
                peptide_ref=f"peptide_{form}",
                dBSequence_ref=ids[name],
                **place._replace(pre=place.pre or "?", post=place.post or "?")._asdict(),
                isDecoy=str(is_decoy).lower(),
            )
    yield "</SequenceCollection>\n"


def _stacks(psm: Psm) -> list[list[tuple[Change, dict[int, float]]]]:
    """The changes of each site, with their probabilities.

    Readers stop at one without a location, so a labile one is left to the parameter `peptidoform`.
    """
    stacks = defaultdict(list)
    for change, positions in with_standard_sites(psm):
        if change.site != NO_SITE:
            stacks[change.site].append((change, positions))
    return [stacks[site] for site in sorted(stacks)]


def _as_one(stack: list[tuple[Change, dict[int, float]]], unimod: Unimod) -> Change:
    """OpenMS keeps only the last of a site. Unimod names some pairs, such as Label:13C(6)+GG."""
    changes = [change for change, _ in stack]
    if len(changes) == 1:
        return changes[0]
    names = [entry.name if entry else "" for _, _, entry in changes]
    pair = unimod.get("+".join(names)) or unimod.get("+".join(reversed(names)))
    return Change(changes[0].site, round(sum(change.mass for change in changes), 6), pair)


def _is_listed(entry: Modification, peptide: str, site: int) -> bool:
    """OpenMS drops a named modification, or its whole peptide, where Unimod does not list the site."""
    residue, ends = peptide[min(max(site, 1), len(peptide)) - 1], (site == N_TERM, site > len(peptide))
    return any(
        own.residue in ("", residue) and (own.position.at_n_term, own.position.at_c_term) == ends
        for own in entry.sites
    )


def _modification(peptide: str, change: Change, index: int) -> str:
    if change.modification and not _is_listed(change.modification, peptide, change.site):
        change = change._replace(modification=None)
    return element(
        "Modification",
        _name(change) + _term(1002504, "modification index", index),
        location=change.site,
        residues=peptide[change.site - 1] if 0 < change.site <= len(peptide) else None,
        monoisotopicMassDelta=change.mass,
    )


def _name(change: Change) -> str:
    entry = change.modification
    if not (entry and entry.accession):
        return _term(1001460, "unknown modification", f"{change.mass:+.4f}")
    if entry.accession > _LAST_KNOWN_UNIMOD:
        return _term(1001460, "unknown modification", entry.name)  # OpenMS looks the name up
    return element("cvParam", cvRef="UNIMOD", accession=f"UNIMOD:{entry.accession}", name=entry.name)


def _analysis(runs: list[str]) -> str:
    inputs = "".join(element("InputSpectra", spectraData_ref=run) for run in runs)
    search = element(
        "SpectrumIdentification",
        inputs + element("SearchDatabaseRef", searchDatabase_ref="database"),
        id="search",
        spectrumIdentificationProtocol_ref="protocol",
        spectrumIdentificationList_ref="matches",
    )
    return element("AnalysisCollection", search)


def _protocol(exportable: Exportable) -> str:
    """The tolerances are those of the first run."""
    search, unimod, run = exportable.search, unimod_of(exportable.search), exportable.summary["runs"][0]
    declared = "".join(_declared(rule, True) for rule in unimod.rules(search.all_fixed_mods))
    declared += "".join(_declared(rule, False) for rule in unimod.rules(search.varying_mods))
    parts = {
        "SearchType": _term(1001083, "ms-ms search"),
        "AdditionalSearchParams": _term(1001211, "parent mass type mono")
        + _term(1001256, "fragment mass type mono")
        + _term(1002491, "modification localization scoring"),
        "ModificationParams": declared,
        "Enzymes": _enzymes(search),
        "FragmentTolerance": _tolerance(run["fragment_tol"]),
        "ParentTolerance": _tolerance(run["precursor_tol"]),
        "Threshold": _term(1002354, "PSM-level q-value", search.fdr)
        + _term(1002555, "PTM localization score threshold", LOCALISED),
    }
    content = "".join(element(tag, inner) for tag, inner in parts.items() if inner)
    return element("SpectrumIdentificationProtocol", content, id="protocol", analysisSoftware_ref="ionsearch")


def _enzymes(search: SearchSettings) -> str:
    """One for each rule, as ProteoWizard takes no alternatives within one."""
    whole, elements = find_enzyme(search.enzyme), []
    for number, part in enumerate([Enzyme((cut,)) for cut in whole.cuts] or [whole], 1):
        term = whole.term or part.term
        name = term.name if term else search.enzyme
        if term and int(term.accession.removeprefix("MS:")) <= _LAST_KNOWN_ENZYME:
            named = element("cvParam", cvRef="PSI-MS", accession=term.accession, name=name)
        else:
            named = element("userParam", name=name)
        rule = "".join(element("SiteRegexp", _pattern(cut)) for cut in part.cuts if cut.residues)
        elements.append(
            element(
                "Enzyme",
                rule + element("EnzymeName", named),
                id=f"enzyme_{number}",
                name=name,
                missedCleavages=search.missed_cleavages,
                semiSpecific=str(search.semi_specific).lower(),
            )
        )
    return "".join(elements)


def _pattern(cut: Cut) -> str:
    """As PSI-MS spells its rules, such as (?<=[KR])(?!P), and escaped for XML."""
    own, blockers, beyond = (
        f"[{some}]" if len(some) > 1 else some for some in (cut.residues, cut.blockers, cut.beyond)
    )
    if cut.is_after:
        return f"(?&lt;={beyond}{own})" + f"(?!{blockers})" * bool(blockers)
    return f"(?&lt;!{blockers})" * bool(blockers) + f"(?={own}{beyond})"


def _declared(rule: Rule, is_fixed: bool) -> str:
    entry, site = rule
    end = _ENDS.get(str(site._replace(residue="")))
    return element(
        "SearchModification",
        (element("SpecificityRules", _term(*end)) if end else "") + _name(Change(NO_SITE, entry.mass, entry)),
        fixedMod=str(is_fixed).lower(),
        massDelta=entry.mass,
        residues=site.residue or ".",
    )


def _tolerance(text: str) -> str:
    ppm, da = Tolerance.parse(text)
    sides = (1001412, "search tolerance plus value"), (1001413, "search tolerance minus value")
    return "".join(_term(*side, ppm or da, "parts per million" if ppm else "dalton") for side in sides)


def _result(group: list[Psm], native_id: str, run: str, fdr: float) -> str:
    first = group[0]
    content = "".join(_item(psm, fdr) for psm in group) + _term(1000796, "spectrum title", first.spectrum_id)
    if first.rt is not None:
        content += _term(1000016, "scan start time", first.rt, "second")
    return element(
        "SpectrumIdentificationResult",
        content,
        id=f"spectrum_{first.number}",
        spectrumID=native_id,
        spectraData_ref=run,
    )


def _item(psm: Psm, fdr: float) -> str:
    evidence = "".join(
        element("PeptideEvidenceRef", peptideEvidence_ref=f"evidence_{psm.form_id}_{number}")
        for number in range(len(psm.holders))
    )
    return element(
        "SpectrumIdentificationItem",
        evidence
        + _term(1001153, "search engine specific score", psm.score)
        + _term(1002354, "PSM-level q-value", psm.q_value)
        + _term(1002351, "PSM-level local FDR", psm.pep)
        + _localisation(psm)
        + element("userParam", name="match_type", value=psm.match_type)
        + element("userParam", name="peptidoform", value=psm.peptidoform)
        + "".join(element("userParam", name=name, value=value) for name, value in name_figures(psm).items()),
        id=f"match_{psm.number}",
        rank=psm.rank,
        chargeState=psm.charge,
        experimentalMassToCharge=psm.precursor_mz,
        calculatedMassToCharge=placed_mass(psm) / psm.charge + PROTON,
        peptide_ref=f"peptide_{psm.form_id}",
        passThreshold=str(psm.q_value <= fdr).lower(),
    )


def _localisation(psm: Psm) -> str:
    """The standard's value is the modification's index, the score, the position, and whether it passes."""
    return "".join(
        _term(
            1001968,
            "PTM localization PSM-level statistic",
            f"{index}:{probability:.4f}:{site}:{str(probability >= LOCALISED).lower()}",
        )
        for index, stack in enumerate(_stacks(psm), 1)
        for _, positions in stack
        for site, probability in positions.items()
    )


def _term(number: int, name: str, value: object = None, unit: str = "") -> str:
    units = {"unitCvRef": "UO", "unitAccession": _UNITS[unit], "unitName": unit} if unit else {}
    return element("cvParam", cvRef="PSI-MS", accession=f"MS:{number}", name=name, value=value, **units)
