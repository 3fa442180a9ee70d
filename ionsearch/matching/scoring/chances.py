"""How likely each cause of a mass shift is before the spectrum is seen.

Each prior is the log of the chance that one peptide, or one residue, is affected; for a shift of any mass, it
is the chance a dalton. All are guesses, from Unimod's own classes and general knowledge of digests. None
names a modification: what a sample holds is learned from the sample, in `priors` and `settling`.
"""

from math import log

from ionsearch.chemistry.unimod import SUBSTITUTION, Position, Site

FIRST_ISOTOPE = -1
ISOTOPE_PRIORS = tuple(log(chance) for chance in (0.004, 0.7, 0.05, 0.012, 0.003))
MONOISOTOPIC_PRIOR = ISOTOPE_PRIORS[-FIRST_ISOTOPE]
WIDE_ERROR = 7.5  # daltons, by which the precursor of another ion in the window may differ
WIDE_PRIOR = log(0.05 / (2 * WIDE_ERROR))
INEXACT_ERROR = 0.15  # daltons, by which a stated precursor may miss its own peak
INEXACT_PRIOR = log(0.01 / (2 * INEXACT_ERROR))
UNNAMED_PRIOR = log(1e-6)
TRUNCATION_PRIOR = log(2e-3)
MISSED_CLEAVAGE_PRIOR = log(0.2)
VARIABLE_MOD_PRIOR = log(0.2)
KNOWN_VARIANT_PRIOR = log(3e-3)  # most are rare, and N to D must not outbid a deamidation that is frequent
HINDERED_PRIOR = log(0.05)  # an enzyme seldom cuts after a residue that is changed
INSERTION_PRIOR = log(0.01)  # a residue gained inside a peptide, against one at its end
FIXED_MISSING_PRIOR = log(2e-3)
CONVERSION_PRIOR = log(5e-3)  # of a proline, to be made from heavy arginine
DISULFIDE_PRIOR = log(5e-3)  # of a pair of cysteines
LENGTH_WEIGHT = 12.0  # a database holds so many of all short sequences that one of them fits by chance

SHORT_LIST_CHANCE = 5e-4  # Unimod shows this site by default
KNOWN_NAME_CHANCE = 1e-4  # it shows another site of the same modification
CLASS_CHANCES = {
    "Artefact": 5e-5,
    "Post-translational": 5e-5,
    "Co-translational": 5e-5,
    "Multiple": 5e-5,
    SUBSTITUTION: 2e-5,
    "Isotopic label": 1e-6,
}
OTHER_CLASS_CHANCE = 6e-6
REAGENT_CLASSES = ("Isotopic label", "Chemical derivative")  # somebody must have put these in the tube
TERMINAL_FACTORS = {Position.N_TERM: 3.0, Position.PROTEIN_N_TERM: 200.0}  # most proteins are acetylated
FALLS_OFF_FACTOR = 2.0  # what can fall off a peptide mostly does


def site_chance(site: Site, name_is_known: bool) -> float:
    """Before the factor of a terminus."""
    by_class = CLASS_CHANCES.get(site.classification, OTHER_CLASS_CHANCE)
    if site.classification in REAGENT_CLASSES:
        return by_class * (10 if site.common else 1)
    return SHORT_LIST_CHANCE if site.common else max(by_class, KNOWN_NAME_CHANCE * name_is_known)
