"""The rows of psms.tsv with their modifications taken apart, for formats that list them one by one."""

from collections.abc import Iterator
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import polars as pl

from ionsearch.chemistry.localisation import positions_of
from ionsearch.chemistry.masses import PROTON
from ionsearch.chemistry.placed import is_sure, second_of
from ionsearch.chemistry.proforma import N_TERM, NO_SITE, Change, ModifiedPeptide, parse_own
from ionsearch.chemistry.ranges import at_likeliest_sites
from ionsearch.chemistry.unimod import SAME_MASS, Modification, Position
from ionsearch.formats.exports import Exportable
from ionsearch.formats.unimod import read_unimod

# A row of psms.tsv, with `is_sure`, `form`, its `unexpected` changes, `mass`, `mz` and `observed_mass`.
# `positions` has, for each change of the form, the probabilities of its site and of the rival ones.
Psm = SimpleNamespace
NAME_FIGURES = ("modification_pep", "modification_q_value", "glycan", "glycan_q_value")


def is_named_surely(fdr: float) -> pl.Expr:
    return is_sure(fdr) & (pl.col("glycan_q_value") <= fdr).fill_null(True)


class Parsed(NamedTuple):
    form: ModifiedPeptide
    mass: float


class Psms:
    def __init__(self, exportable: Exportable) -> None:
        self.table = exportable.tables["psms"].with_columns(is_sure=is_named_surely(exportable.settings.fdr))
        self.unimod = read_unimod(exportable.search.unimod)
        self.parse = lru_cache(maxsize=1 << 16)(self._parse)

    def each(self, rows: pl.DataFrame) -> Iterator[Psm]:
        """An unsure modification becomes a bare mass, since other programs would not see its q-value."""
        for row in rows.iter_rows(named=True):
            psm = Psm(**row)
            form, psm.mass = self.parse(at_likeliest_sites(row))
            psm.positions = positions_of(form, psm.site_probabilities)
            changes, places = list(form.changes), self._unexpected(psm, form)
            for place in () if psm.is_sure else places:
                changes[place] = changes[place]._replace(modification=None)
            psm.form, psm.unexpected = form._replace(changes=tuple(changes)), [changes[at] for at in places]
            # A deconvoluted precursor may have a mass and no charge.
            psm.charge = psm.charge or max(round(psm.mass / psm.precursor_mz), 1)
            psm.mz = psm.mass / psm.charge + PROTON
            psm.observed_mass = (psm.precursor_mz - PROTON) * psm.charge
            yield psm

    def _unexpected(self, psm: Psm, form: ModifiedPeptide) -> list[int]:
        """The places in `form.changes` of the first unexpected modification and of the second.

        Of a glycopeptide, those of its glycans and its adduct.
        """
        if psm.glycan:
            return [
                place
                for place, (site, _, entry) in enumerate(form.changes)
                if site == NO_SITE or (entry and entry.is_glycan)
            ]
        stated = [(psm.modification_mass, psm.modification_site, psm.modification_residue)]
        if psm.second_modification:
            stated.append(second_of(psm.peptide, psm.peptidoform, psm.second_modification, self.unimod)[2:])
        places: list[int] = []
        for mass, site, residue in stated:
            at = NO_SITE if site is None else site + (residue == "C-term")
            places += [
                place
                for place, change in enumerate(form.changes)
                if mass and change.site == at and abs(change.mass - mass) < SAME_MASS and place not in places
            ][:1]
        return places

    def _parse(self, peptidoform: str) -> Parsed:
        form = parse_own(peptidoform, self.unimod)
        return Parsed(form, float(form.mass))


def holder(form: ModifiedPeptide, site: int) -> str:
    """The residue at a site, or its terminus."""
    return {N_TERM: "N-term", len(form.peptide) + 1: "C-term"}.get(site) or form.peptide[site - 1]


def standard_site(peptide: str, site: int, entry: Modification | None) -> int:
    """The PSI's formats put on the terminus what a residue can carry only there, such as pyro-Glu."""
    if entry and site in (1, len(peptide)):
        positions = [own.position for own in entry.sites if own.residue == peptide[site - 1]]
        if Position.ANYWHERE not in positions:
            if site == 1 and any(position.at_n_term for position in positions):
                return N_TERM
            if site == len(peptide) and any(position.at_c_term for position in positions):
                return site + 1
    return site


def with_standard_sites(psm: Psm) -> list[tuple[Change, dict[int, float]]]:
    """Each change, with the probabilities of its site and of the rival ones."""
    return [
        (
            change._replace(site=standard_site(psm.peptide, change.site, change.modification)),
            {standard_site(psm.peptide, site, change.modification): p for site, p in positions.items()},
        )
        for change, positions in zip(psm.form.changes, psm.positions, strict=True)
    ]


def label_of(change: Change) -> str:
    """Readers trip over a bracket or a bar in a name, as in Cation:Fe[III], so that is given by its mass."""
    entry = change.modification
    return entry.name if entry and not set(entry.name) & set("[|") else f"{change.mass:+.5f}"


def name_figures(psm: Psm) -> dict[str, float | str]:
    """Empty without an unexpected modification or a glycan."""
    return {name: value for name in NAME_FIGURES if (value := getattr(psm, name)) is not None}


def placed_mass(psm: Psm) -> float:
    """Without a labile modification, which most formats have no place for."""
    return psm.mass - sum(change.mass for change in psm.form.changes if change.site == NO_SITE)
