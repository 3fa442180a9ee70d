"""Unimod as its own XML, and as the small table that ships with the package."""

import json
from collections import Counter
from collections.abc import Iterable
from functools import cache, partial
from pathlib import Path
from xml.etree import ElementTree

from ionsearch.chemistry.labels import parse_label
from ionsearch.chemistry.placed import Declared
from ionsearch.chemistry.unimod import Modification, Position, Site, Unimod
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.formats.packaged import packaged
from ionsearch.settings import ConfidenceSettings, SearchSettings

POSITIONS = {
    "Anywhere": Position.ANYWHERE,
    "Any N-term": Position.N_TERM,
    "Any C-term": Position.C_TERM,
    "Protein N-term": Position.PROTEIN_N_TERM,
    "Protein C-term": Position.PROTEIN_C_TERM,
}


def read_unimod(xml: Path | None = None, journal: Journal | None = None) -> Unimod:
    """The shipped table, or a unimod.xml of the user's."""
    if xml is not None:
        return Unimod(_read_xml(Path(xml), journal or QuietJournal()))
    return _shipped()


@cache
def _shipped() -> Unimod:
    lines = (packaged("data/unimod") / "modifications.jsonl").read_text(encoding="utf-8").splitlines()
    return Unimod(_from_json(json.loads(line)) for line in lines)


def unimod_of(settings: SearchSettings, journal: Journal | None = None) -> Unimod:
    """With the user's own modifications."""
    return read_unimod(settings.unimod, journal).with_own(settings.custom_mods)


def declared_of(settings: ConfidenceSettings) -> Declared:
    if not isinstance(settings, SearchSettings):
        return Declared(of_protein_ends=read_unimod().rules_of_protein_ends())
    unimod = unimod_of(settings)
    named = [*settings.variable_mods, *settings.custom_mods]
    labels = [text for channel in parse_label(settings.label).channels for text in channel.fixed_mods]
    return Declared(
        unimod.rules(settings.all_fixed_mods),
        unimod.rules(named),
        unimod.rules(labels),
        unimod.rules_of_protein_ends(),
    )


def table_text(modifications: Iterable[Modification]) -> str:
    """One modification a line, so that a newer Unimod makes a readable difference."""
    rows = (
        entry._asdict() | {"sites": [site._replace(position=site.position.name) for site in entry.sites]}  # type: ignore[arg-type]
        for entry in modifications
    )
    return "".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows)


def _from_json(row: dict) -> Modification:
    sites = tuple(
        Site(residue, Position[position], classification, common, tuple(losses))
        for residue, position, classification, common, losses in row.pop("sites")
    )
    return Modification(**row, sites=sites)


def _read_xml(path: Path, journal: Journal) -> list[Modification]:
    try:
        entries = ElementTree.parse(path).findall(".//{*}mod")
        modifications = list(map(_from_xml, entries))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from error
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(f"is not a whole unimod.xml ({error}); download it again", path) from error
    if not modifications:
        raise InputError("holds no modifications; give the file that Unimod calls unimod.xml", path)
    names = Counter[str]()
    for entry, modification in zip(entries, modifications, strict=True):
        guess = partial(journal.guess, path.name, first=modification.name)
        guess("names that repeat, read as their last entry", min(names[modification.name.lower()], 1))
        guess("modifications without a site, which an open search cannot name", int(not modification.sites))
        unmarked = sum("hidden" not in site.attrib for site in entry.iterfind("{*}specificity"))
        guess("sites that do not say whether they are hidden, read as rare", unmarked)
        names[modification.name.lower()] += 1
    journal.tell(path.name)
    return modifications


def _from_xml(entry: ElementTree.Element) -> Modification:
    [delta] = entry.iterfind("{*}delta")
    sites = (
        Site(
            residue="" if site.attrib["site"].endswith("-term") else site.attrib["site"],
            position=POSITIONS[site.attrib["position"]],
            classification=site.attrib["classification"],
            common=site.get("hidden") in ("0", "false"),
            losses=tuple(
                mass for loss in site.iterfind("{*}NeutralLoss") if (mass := float(loss.attrib["mono_mass"]))
            ),
        )
        for site in entry.iterfind("{*}specificity")
    )
    return Modification(
        name=entry.attrib["title"],
        accession=int(entry.attrib["record_id"]),
        mass=float(delta.attrib["mono_mass"]),
        composition={atom.attrib["symbol"]: int(atom.attrib["number"]) for atom in delta},
        sites=tuple(sites),
        description=entry.get("full_name", ""),
    )
