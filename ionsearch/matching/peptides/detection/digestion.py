"""The enzyme, from the ends of the peptides that a tryptic search finds."""

import polars as pl

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.matching.peptides.detection.evidence import Finding, credible, is_poor

# Trypsin's sites hold those of Lys-C and Arg-C. These enzymes' peptides need an index of their own.
OTHER_ENZYMES = ("glu-c", "asp-n", "lys-n", "chymotrypsin")
# All are guesses. Trypsin leaves about as many peptides that end in K as in R.
SPECIFIC_SHARE = 0.6  # of peptides
STRAY_SHARE, USUAL_SHARE = 0.08, 0.15  # of cleavages, after the rarer of K and R


def _is_specific(psms: pl.DataFrame) -> bool:
    """Whether the enzyme that was searched for made these peptides."""
    whole, truncated = (
        some["peptide"].n_unique() for some in (credible(psms), psms.filter(match_type="semi"))
    )
    return not is_poor(psms) and whole >= SPECIFIC_SHARE * (whole + truncated)


def is_borne_out(psms: pl.DataFrame) -> bool:
    """Stricter, for the best of several enzymes: one of them suits the false matches of any sample."""
    peptides = psms.filter(pl.col("match_type") != "wide")["peptide"].n_unique()
    return _is_specific(psms) and credible(psms)["peptide"].n_unique() >= SPECIFIC_SHARE * peptides


def read_enzyme(psms: pl.DataFrame) -> Finding | None:
    """Trypsin, or an enzyme with half of its sites; None if these are no tryptic peptides."""
    if not _is_specific(psms):
        return None
    peptides = credible(psms).unique("peptide", keep="first")
    lysine, arginine = (
        int(peptides["peptide"].str.ends_with(residue).sum())
        + int((peptides["preceding"] == RESIDUES.index(residue)).sum())
        for residue in "KR"
    )
    if lysine + arginine < peptides.height:
        return None
    evidence = f"{lysine:,} cleavages of {peptides.height:,} peptides follow K, and {arginine:,} follow R"
    rarer = min(lysine, arginine) / (lysine + arginine)
    if rarer <= STRAY_SHARE:
        return Finding("lys-c" if lysine > arginine else "arg-c", evidence)
    return Finding("trypsin" if rarer >= USUAL_SHARE else None, evidence)
