"""FragPipe's .workflow file, which holds MSFragger's parameters among those of its other tools."""

import re
from collections.abc import Iterator
from pathlib import Path

from ionsearch.core.errors import InputError
from ionsearch.formats.text import excerpt

Parameter = tuple[int, str, str]  # its line, and its key and value as fragger.params would have them

_MARK = re.compile(r"^msfragger\.(?:table\.\w+-mods|fragment_mass_tolerance|search_enzyme_\w+)\s*=", re.M)
_PLAIN_KEY = re.compile(r"msfragger\.(\w+)")  # the others, such as msfragger.misc.*, are FragPipe's own
_FIXED, _VARIABLE = "msfragger.table.fix-mods", "msfragger.table.var-mods"
_ROW = re.compile(r"([^,]+),([^,]*),\s*(true|false)\s*,[^,]*", re.I)  # mass, sites, is enabled, most sites
_END = re.compile(r"([NC])-Term (Peptide|Protein)", re.I)
_RESIDUE = re.compile(r"([A-Z])(?: \((.+)\))?")


def looks_like(text: str) -> bool:
    return _MARK.search(text) is not None


def parameters_in(text: str, path: Path) -> Iterator[Parameter]:
    """Those that FragPipe would hand to MSFragger. A modification that is switched off is none."""
    for number, line in enumerate(text.split("\n"), 1):
        # As in any properties file of Java, a backslash stands before each = and : of a value.
        key, _, value = (part.strip() for part in re.sub(r"\\(.)", r"\1", line).partition("="))
        if key == "database.decoy-tag":
            yield number, "decoy_prefix", value
        elif plain := _PLAIN_KEY.fullmatch(key):
            yield number, plain[1], value
        elif key == _FIXED:
            for _, mass, site in _enabled_rows(value, path, number):
                yield number, _fixed_key(site, path, number), mass
        elif key == _VARIABLE:
            yield number, "variable_mod_00", "0"  # with every row off, ours are not wanted either
            for place, mass, sites in _enabled_rows(value, path, number):
                yield number, f"variable_mod_{place:02}", f"{mass} {sites}"


def _enabled_rows(table: str, path: Path, line: int) -> Iterator[tuple[int, str, str]]:
    """The place in the table, the mass and the sites of each."""
    for place, text in enumerate(filter(str.strip, table.split(";")), 1):
        if not (row := _ROW.fullmatch(text)):
            raise InputError(f"{excerpt(text)} should read like 15.9949,M,true,3", path, line)
        if row[3].lower() == "true":
            yield place, row[1].strip(), row[2].strip()


def _fixed_key(site: str, path: Path, line: int) -> str:
    if end := _END.fullmatch(site):
        return f"add_{end[1].upper()}term_{end[2].lower()}"
    if residue := _RESIDUE.fullmatch(site):
        return f"add_{residue[1]}_{(residue[2] or 'user amino acid').replace(' ', '_')}"
    raise InputError(f"the site {excerpt(site)} should read like C (cysteine) or N-Term Peptide", path, line)
