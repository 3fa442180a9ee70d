"""The other explanations of a good match, which are kept until the whole study can choose among them."""

import numpy as np

from ionsearch.core.arrays import Doubles, Int64s, Records
from ionsearch.matching.peptides.shifts.placing import Outlook, placed
from ionsearch.matching.peptides.shifts.proposals import Scope, proposed
from ionsearch.matching.peptides.shifts.records import Context, as_explanations
from ionsearch.matching.peptides.shifts.spelling import monoisotopic_mz
from ionsearch.matching.peptides.shifts.table import NO_GROUP
from ionsearch.matching.peptides.shifts.weighing import weighed
from ionsearch.matching.scoring.evidence import Finder
from ionsearch.spectra.envelopes import Windows, measure_envelopes

# Guesses. The gap is wide, because support from the run can raise a prior ten-thousandfold.
RIVAL_GAP, MOST_RIVALS = 14.0, 12
ENVELOPE_FITS, ENVELOPE_EVIDENCE = (0.6, 0.95), (-2.0, 0.0)  # log odds, by the cosine in MS1 at its mass


def rivals_of(
    forms: Records, outlook: Outlook, chosen: Int64s, finder: Finder, windows: Windows, context: Context
) -> Records:
    """For the chosen forms, the likeliest explanations of the same sequence, decoy modifications among them.

    They come in order of `seed`, which is the place among the chosen. Each seed has one that is no decoy.
    """
    scope = Scope.NAMES if context.limits.is_open else Scope.ISOTOPES
    own = as_explanations(forms[chosen])
    own["seed"] = np.arange(len(own))
    others = weighed(proposed(own, scope, finder.ions, context), finder, context)
    others = others.compress(others["score"] > own["score"][others["seed"]] - RIVAL_GAP)
    others = others.compress(~_is_same(others, own.take(others["seed"])))
    others = others.take(np.lexsort((-others["score"], others["seed"])))
    rank = np.arange(len(others)) - np.searchsorted(others["seed"], others["seed"])
    everything = np.concatenate([own, others[rank < MOST_RIVALS]], dtype=own.dtype)
    everything = everything[np.argsort(everything["seed"], kind="stable")]
    rivals = placed(everything, outlook, chosen[everything["seed"]], finder, context, is_exact=True)
    rivals["log_odds"] += _envelope_evidence(rivals, windows, context)
    return rivals


def _is_same(one: Records, other: Records) -> np.ndarray:
    fields = ("group", "second_group", "combination", "isotope", "is_wide")
    is_same = np.all([one[name] == other[name] for name in fields], axis=0)
    return is_same & ((one["group"] == NO_GROUP) | (np.abs(one["free_mass"] - other["free_mass"]) < 0.01))


def _envelope_evidence(forms: Records, windows: Windows, context: Context) -> Doubles:
    spectrum, charge = (forms[name].astype(np.int64) for name in ("spectrum", "charge"))
    fit = measure_envelopes(windows, spectrum, monoisotopic_mz(forms, context.shifts), charge)["fit"]
    return np.nan_to_num(np.interp(fit, ENVELOPE_FITS, ENVELOPE_EVIDENCE))
