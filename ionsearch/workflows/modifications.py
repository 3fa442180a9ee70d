"""Look up Unimod."""

import re
from pathlib import Path

import polars as pl

from ionsearch.chemistry.formulas import formula_text
from ionsearch.chemistry.unimod import Modification, Unimod
from ionsearch.formats.unimod import read_unimod
from ionsearch.workflows.paths import FilePath

_COLUMNS = {
    "name": pl.String,
    "accession": pl.Int64,
    "mass": pl.Float64,
    **dict.fromkeys(["formula", "sites", "description"], pl.String),
}
_WIDTH = 0.01  # daltons, unless the mass is given to fewer decimals (a guess)


def modifications(query: str | float, *, unimod: FilePath | None = None) -> pl.DataFrame:
    """Look up modifications in Unimod, by mass or by name.

    Parameters
    ----------
    query : str or float
        A mass in daltons, or a word of a name or description. If no entry has the word, those that are
        spelled most like it are returned.
    unimod : path, optional
        A unimod.xml to use in place of the packaged table.

    Returns
    -------
    polars.DataFrame
        The `name`, `accession`, `mass`, `formula`, `sites` and `description` of each entry, likeliest first.

    Examples
    --------
    >>> ionsearch.modifications(79.966)["name"][0]
    'Phospho'
    """
    table, text = read_unimod(None if unimod is None else Path(unimod)), str(query).strip()
    if mass := re.fullmatch(r"([+-]?\d+(?:[.,](\d*))?) ?(?:Da)?", text.replace("\u2212", "-"), re.I):
        width = max(0.5 * 0.1 ** len(mass[2] or ""), _WIDTH)
        found = _near(float(mass[1].replace(",", ".")), width, table)
    else:
        found = _mentioning(text.lower(), table)
    rows = [
        (*entry[:3], formula_text(entry.composition), _sites(entry), entry.description) for entry in found
    ]
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def _near(mass: float, width: float, table: Unimod) -> list[Modification]:
    found = [entry for entry in table.modifications if abs(entry.mass - mass) <= width]
    return sorted(found, key=lambda entry: (_is_rare(entry), abs(entry.mass - mass)))


def _mentioning(word: str, table: Unimod) -> list[Modification]:
    """Failing that, those spelled most like it."""
    named = table.get(word)
    found = [e for e in table.modifications if e is named or word in f"{e.name}\n{e.description}".lower()]
    if not found:
        return table.nearest(word)
    return sorted(
        found, key=lambda entry: (entry is not named, word not in entry.name.lower(), _is_rare(entry))
    )


def _is_rare(entry: Modification) -> bool:
    return not any(site.common for site in entry.sites)


def _sites(entry: Modification) -> str:
    return ", ".join(dict.fromkeys(map(str, sorted(entry.sites, key=lambda site: not site.common))))
