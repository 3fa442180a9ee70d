"""The probability of each site, as decoy residues correct it."""

from functools import cache

import numpy as np
import polars as pl

from ionsearch.confidence.names import decoy_correction
from ionsearch.core.arrays import Doubles, Int64s, Records
from ionsearch.matching.peptides.shifts.placing import Outlook, placed
from ionsearch.matching.peptides.shifts.records import SLOTS, Context, as_explanations
from ionsearch.matching.peptides.shifts.table import ShiftTable
from ionsearch.matching.scoring.annotate import NO_SITE
from ionsearch.matching.scoring.evidence import Finder

SUREST = 1e-6
# A match's first shift, placed again with decoy residues allowed.
TRIAL = np.dtype(
    [
        ("trial_error", np.float32),  # the chance that its site is wrong; NaN if there was no trial
        ("trial_site", np.int8),
        ("trial_is_decoy", np.bool_),
        ("trial_decoy_share", np.float32),  # of the sites that it could wrongly have taken
    ]
)


def no_trials(count: int) -> Records:
    trials = np.zeros(count, TRIAL)
    trials["trial_error"] = np.nan
    return trials


def tried_with_decoys(
    forms: Records, outlook: Outlook, chosen: Int64s, finder: Finder, context: Context
) -> Records:
    """TRIAL records for the chosen forms."""
    own, trials, rows = as_explanations(forms[chosen]), no_trials(len(chosen)), np.arange(len(chosen))
    again = placed(own, outlook, chosen, finder, context, is_exact=True, with_decoy_residues=True)
    slot = (again["site"] != NO_SITE).argmax(axis=1)
    site, entries = again["site"][rows, slot], context.shifts.entries[again["entry"][rows, slot]]
    group, places = context.shifts.groups[entries["group"]], np.arange(again["length"].max(initial=1))
    inside = np.minimum(places, again["length"][:, None] - 1)
    bits = (places == inside) << context.letters.residue[
        context.text[again["start"][:, None] + inside]
    ].astype(np.int32)
    is_decoy = bits & group["decoy_residues"][:, None] != 0
    sites = (is_decoy | (bits & group["residues"][:, :1] != 0)).sum(axis=1)
    is_tried = (site != NO_SITE) & is_decoy.any(axis=1) & (entries["position"] == 0)
    trials["trial_error"] = np.where(is_tried, 1 - again["site_probability"][rows, slot], np.nan)
    trials["trial_site"], trials["trial_is_decoy"] = site, is_decoy[rows, site]
    trials["trial_decoy_share"] = is_decoy.sum(axis=1) / np.maximum(sites - 1, 1)
    return trials


def site_correction(psms: pl.DataFrame) -> float:
    """What to add to the log odds that a site is wrong. Each site counts once, as in sites.tsv."""
    trials = (
        psms.filter("accepted", pl.col("trial_error").is_not_nan(), pl.col("trial_error") < 0.5)
        .sort("trial_error", maintain_order=True)
        .unique(["peptide_hash", "trial_site"], keep="first", maintain_order=True)
    )
    if trials.is_empty():
        return 0.0
    error, share = (
        trials["trial_error"].to_numpy().astype(float).clip(SUREST),
        trials["trial_decoy_share"].to_numpy(),
    )
    return decoy_correction(
        np.log(error / (1 - error)), trials["trial_is_decoy"].to_numpy(), np.average(share, weights=error)
    )


def correct_sites(forms: Records, correction: float, entries: Records) -> None:
    """Scale the doubt about each site. A toss-up stays one, and so does a certainty."""
    before = np.nan_to_num(np.c_[forms["site_probability"], forms["other_probability"]].astype(float))
    doubt = _corrected_doubt(np.minimum(before, 1 - before), correction)
    after = np.where(before > 0.5, 1 - doubt, doubt)
    # The sites of a modification may not add up to more than there is of it; the doubtful ones give way.
    group = entries["group"][np.c_[forms["entry"], forms["other_entry"]]]
    is_placed, is_doubtful = forms["site"] != NO_SITE, before <= 0.5
    for slot in np.flatnonzero(is_placed.any(axis=0)):
        is_same = (group == group[:, [slot]]) & is_placed[:, [slot]]
        excess = (after * is_same).sum(axis=1) - (is_same[:, :SLOTS] & is_placed).sum(axis=1)
        yielding = after * (is_same & is_doubtful)
        after -= yielding * (excess.clip(0) / (yielding.sum(axis=1) + SUREST)).clip(0, 1)[:, None]
    forms["site_probability"], forms["other_probability"] = after[:, :SLOTS], after[:, SLOTS:]


def _corrected_doubt(doubt: Doubles, correction: float) -> Doubles:
    odds = 2 * doubt * np.exp(correction)  # of a toss-up, against certainty
    return 0.5 * odds / (odds + 1 - 2 * doubt)


def site_probabilities(forms: Records, peptides: pl.Series, shifts: ShiftTable) -> pl.Series:
    """As S3[Phospho]:0.98;M5[Oxidation]:1, or null."""
    row, slot = np.nonzero(forms["site"] != NO_SITE)
    other_row, other = np.nonzero(forms["other_probability"])
    site = np.r_[forms["site"][row, slot], forms["other_site"][other_row, other]]
    probability = np.r_[forms["site_probability"][row, slot], forms["other_probability"][other_row, other]]
    entry, row = (
        np.r_[forms["entry"][row, slot], forms["other_entry"][other_row, other]],
        np.r_[row, other_row],
    )
    tag_of = cache(lambda number, free_mass: shifts.entry(number).tag(free_mass))
    tags = map(tag_of, entry.tolist(), forms["free_mass"][row].round(4).tolist())
    number = pl.col("probability").cast(pl.Float64).round(4).cast(pl.String).str.strip_suffix(".0")
    listed = (
        pl.DataFrame(
            {
                "row": row,
                "site": site,
                "probability": probability,
                "tag": pl.Series(list(tags), dtype=pl.String),
                "peptide": peptides[row],
            }
        )
        .drop_nulls("tag")
        # One modification can be both variable and unexpected on a peptide, and either may take the site.
        .group_by("row", "site", "tag")
        .agg(pl.col("probability").sum().clip(0, 1), pl.col("peptide").first())
        .sort("row", "site", "tag")
        .group_by("row", maintain_order=True)
        .agg(
            text=pl.format(
                "{}{}[{}]:{}",
                pl.col("peptide").str.slice(pl.col("site"), 1),
                pl.col("site") + 1,
                "tag",
                number,
            ).str.join(";")
        )
    )
    return pl.repeat(None, len(forms), dtype=pl.String, eager=True).scatter(listed["row"], listed["text"])
