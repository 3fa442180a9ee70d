"""Noise-free spectra, worked out with pyteomics' masses and none of ours."""

import re
from functools import cache

import numpy as np
from pyteomics import mass

import ionsearch
from ionsearch.core.journal import Journal
from ionsearch.database.known_forms import KnownForms
from ionsearch.database.proteins import Proteins
from ionsearch.formats.store.models import read_models
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.peptides.describe import Predictors
from ionsearch.matching.peptides.handover import Handover
from ionsearch.matching.peptides.matcher import Matcher
from ionsearch.matching.peptides.space import chemistry_of, limits_of
from ionsearch.workflows.search.indexing import IndexOptions, build_space

PROTON, WATER = mass.nist_mass["H+"][0][0], mass.calculate_mass(formula="H2O")
unimod = cache(read_unimod)
TAG = r"\[((?:[^\[\]]|\[\w+\])+)\]"


def residue_masses(peptidoform):
    def weigh(tag):
        return 0.0 if not tag else float(tag) if tag[0] in "+-" else unimod()[tag].mass

    n_term, body, c_term = re.fullmatch(rf"(?:{TAG}-)?(.*?)(?:-{TAG})?", peptidoform).groups()
    pieces = re.findall(rf"([A-Z])(?:{TAG})?(?:{TAG})?", body)
    masses = np.array([mass.std_aa_mass[letter] + weigh(one) + weigh(two) for letter, one, two in pieces])
    masses[0] += weigh(n_term)
    masses[-1] += weigh(c_term)
    return masses


def fragments(peptidoform):
    """The m/z of all b ions, then of all y ions, by cleavage."""
    masses = residue_masses(peptidoform)
    prefix = np.cumsum(masses)[:-1]
    return prefix + PROTON, masses.sum() - prefix + WATER + PROTON


def mgf_entry(peptidoform, precursor_error=0.0, charge=2, title="only"):
    b, y = fragments(peptidoform)
    peaks = sorted([(mz, 400) for mz in b] + [(mz, 1000) for mz in y])
    precursor = (residue_masses(peptidoform).sum() + WATER + precursor_error) / charge + PROTON
    lines = "".join(f"{mz:.5f} {height}\n" for mz, height in peaks)
    return f"BEGIN IONS\nTITLE={title}\nPEPMASS={precursor:.5f}\nCHARGE={charge}+\n{lines}END IONS\n"


def sure_winners(batch, protein, **options):
    """Of a Matcher with these options and no predictions, named."""
    settings = ionsearch.SearchSettings()
    chemistry = chemistry_of(unimod(), settings)
    space, *_ = build_space(
        Proteins(["P"], [protein], [""]), KnownForms(), chemistry, IndexOptions(), None, Journal()
    )
    matcher = Matcher(space, limits_of(settings), read_models().tags, Predictors(None, None), **options)
    winners = matcher.match(batch).filter("is_subtracted")
    return Handover.of(chemistry).describe(winners)


def search_text(folder, mgf, fasta, **settings):
    (folder / "run.mgf").write_text(mgf)
    (folder / "proteins.fasta").write_text(fasta)
    return ionsearch.search(
        folder / "run.mgf", folder / "proteins.fasta", ionsearch.SearchSettings(**settings)
    )
