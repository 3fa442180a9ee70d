"""Fit the model that doubts a modification's name, and print it for matching/peptides/shifts/doubt.py.

Changes are planted in the training library, a few hundred peptides to a study, and each study is searched
with the human proteins as its background. The test library is never read.
"""

import argparse
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
from library_benchmarks import DATA, is_searchable, mgf_entry
from sklearn.linear_model import LogisticRegression

import ionsearch
from ionsearch.chemistry.masses import WATER
from ionsearch.chemistry.proforma import parse_own
from ionsearch.confidence.names import chance_of
from ionsearch.core.journal import QuietJournal
from ionsearch.evaluation.planting import Planted, plant
from ionsearch.formats.libraries.library import read_library
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.peptides import handover
from ionsearch.matching.peptides.shifts import doubt
from ionsearch.predict.library import Annotated, residue_masses

SITE_BARS = (0.6, 0.9, 0.95, 0.99)
STUDY_SIZES = (400, 800, 1600)


def has_own_mass(spectrum: Annotated) -> bool:
    """Libraries take some deamidated peptides for isotope errors."""
    return abs(spectrum.precursor_mass / (residue_masses(spectrum).sum() + WATER) - 1) < 15e-6


def is_placed(peptidoform: str, planted: Planted) -> bool:
    shifts = parse_own(peptidoform, read_unimod()).shifts
    return len(shifts) == len(planted.spectrum.shifts) and np.allclose(
        shifts, planted.spectrum.shifts, atol=0.02
    )


def is_right(peptide: str, peptidoform: str, planted: Planted) -> bool:
    """The right peptide with the right masses, wherever they sit."""
    truth, form = planted.spectrum, parse_own(peptidoform, read_unimod())
    width = 0.004 if all(change.modification for change in form.changes) else 0.02
    if planted.change.endswith("unknown") and all(change.modification for change in form.changes):
        return False  # Unimod does not hold it, whatever has the same formula
    if planted.change == "substitution" and peptide == planted.listed:
        is_one_more = len(form.changes) == np.count_nonzero(truth.shifts) + 1
        return is_one_more and abs(form.mass - residue_masses(truth).sum() - WATER) < width
    told, true = (
        sorted(change.mass for change in form.changes),
        sorted(filter(None, [*truth.shifts, planted.labile])),
    )
    if peptide.replace("I", "L") != truth.peptide.replace("I", "L"):
        return False
    is_same_list = len(told) == len(true) and np.allclose(told, true, rtol=0, atol=width)
    return is_same_list or (form.is_placed and np.allclose(form.shifts, truth.shifts, rtol=0, atol=width))


def examples(planted: list[Planted]) -> pl.DataFrame:
    """The features of each accepted PSM with an unexpected modification, and whether it is wrong."""
    with (
        tempfile.TemporaryDirectory() as name,
        mock.patch.object(handover, "_pep", wraps=handover._pep) as spy,
    ):
        run, fasta = Path(name, "run.mgf"), Path(name, "known.fasta")
        run.write_text("".join(mgf_entry(n, one.spectrum, []) for n, one in enumerate(planted)))
        fasta.write_text("".join(f">known{n}\nMSGAK{one.listed}AGSE\n" for n, one in enumerate(planted)))
        found = ionsearch.search(run, [DATA / "fasta/human.fasta.gz", fasta], journal=QuietJournal()).psms
    rivals, best, psms = spy.call_args.args
    first = rivals.likeliest(with_decoys=True)
    rows = psms.select("spectrum_id", "rank").with_columns(
        **doubt.doubt_features(rivals, best, psms),
        first=pl.DataFrame(doubt.doubt_features(rivals, first, psms)).to_struct(),
        is_decoy_first=rivals.is_decoy[first],
    )
    claims = (
        found.drop_nulls("modification_pep")
        .filter(rank=1)
        .select("spectrum_id", "rank", "peptide", "peptidoform", sure_site="site_probability")
    )
    rows = claims.join(rows, on=["spectrum_id", "rank"])
    truth = [planted[int(title)] for title in rows["spectrum_id"]]
    right = [is_right(*row) for row in zip(rows["peptide"], rows["peptidoform"], truth, strict=True)]
    return rows.with_columns(
        is_wrong=~np.array(right),
        is_placed=np.array([*map(is_placed, rows["peptidoform"], truth)]),
        change=pl.Series([one.change for one in truth]),
    )


def fit(rows: pl.DataFrame) -> None:
    names = list(rows["first"].struct.fields)
    model = LogisticRegression(C=1.0, fit_intercept=False, max_iter=5000).fit(rows[names], rows["is_wrong"])
    first = rows["first"].struct.unnest()
    pep = chance_of(model.decision_function(first))[first["is_unnamed"] == 0]
    decoys = rows["is_decoy_first"].sum()
    ratios = np.linspace(0.01, 2, 200)
    ratio = ratios[np.argmin([abs((r * pep / (1 + r * pep)).sum() - decoys) for r in ratios])]
    print(f"# {rows.height} claims, {rows['is_wrong'].sum()} wrong; a decoy came first in {decoys}")
    sites = rows.filter(
        ~pl.col("is_wrong"), pl.col("is_pair") == 0, pl.col("change") != "substitution"
    ).drop_nulls("sure_site")
    for _, some in sorted(sites.group_by(pl.Series(np.digitize(sites["sure_site"], SITE_BARS)))):
        claimed, right = some["sure_site"].mean(), some["is_placed"].mean()
        print(f"# {some.height} sites: {claimed:.3f} claimed, {right:.3f} right")
    print(f"# {sites['is_placed'].mean():.4f} of the sites are right")
    print(f"DECOYS_PER_ERROR = {ratio:.2f}")
    print(
        "WEIGHTS =",
        {name: round(float(weight), 2) for name, weight in zip(names, model.coef_[0], strict=True)},
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=15)
    parser.add_argument("--keep", type=Path, help="write the examples to this Parquet file")
    args = parser.parse_args()
    spectra = read_library(DATA / "library/train.mgf.gz", QuietJournal())
    library = list({one.peptide: one for one in spectra if is_searchable(one) and has_own_mass(one)}.values())
    parts = []
    for seed in range(args.studies):
        chosen = np.random.default_rng(seed).permutation(len(library))[: STUDY_SIZES[seed % len(STUDY_SIZES)]]
        parts.append(examples(plant([library[n] for n in chosen], read_unimod(), seed)))
    rows = pl.concat(parts)
    if args.keep:
        rows.write_parquet(args.keep)
    fit(rows)


if __name__ == "__main__":
    main()
