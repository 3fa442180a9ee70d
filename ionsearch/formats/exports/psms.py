"""The rows of psms.tsv with their modifications taken apart, for formats that list them one by one."""

from collections.abc import Iterator
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.masses import PROTON
from ionsearch.chemistry.proforma import N_TERM, NO_SITE, Change, ModifiedPeptide, parse_own
from ionsearch.formats.exports import Exportable
from ionsearch.formats.unimod import read_unimod

Psm = SimpleNamespace  # a row of psms.tsv, with `form`, `mass`, `mz` and `observed_mass`


class Parsed(NamedTuple):
    form: ModifiedPeptide
    mass: float


class Psms:
    def __init__(self, exportable: Exportable) -> None:
        self.table = exportable.tables["psms"]
        self._unimod = read_unimod(exportable.search.unimod)
        self.parse = lru_cache(maxsize=1 << 16)(self._parse)

    def each(self, rows: pl.DataFrame) -> Iterator[Psm]:
        for row in rows.iter_rows(named=True):
            form, mass = self.parse(row["peptidoform"])
            observed = (row["precursor_mz"] - PROTON) * row["charge"]
            yield Psm(**row, form=form, mass=mass, mz=mass / row["charge"] + PROTON, observed_mass=observed)

    def _parse(self, peptidoform: str) -> Parsed:
        form = parse_own(peptidoform, self._unimod)
        return Parsed(form, float(form.mass))


def holder(form: ModifiedPeptide, site: int) -> str:
    """The residue at a site, or its terminus."""
    return {N_TERM: "N-term", len(form.peptide) + 1: "C-term"}.get(site) or form.peptide[site - 1]


def label_of(change: Change) -> str:
    """Readers trip over the brackets in a name such as Cation:Fe[III], so that is given by its mass."""
    entry = change.modification
    return entry.name if entry and "[" not in entry.name else f"{change.mass:+.5f}"


def placed_mass(psm: Psm) -> float:
    """Without a labile modification, which most formats have no place for."""
    return psm.mass - sum(change.mass for change in psm.form.changes if change.site == NO_SITE)
