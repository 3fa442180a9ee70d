"""Choose the label, alkylation and enzyme that the user left open, from the cheapest evidence that tells."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import polars as pl

from ionsearch.chemistry.labels import parse_label
from ionsearch.chemistry.masses import Tolerance
from ionsearch.chemistry.unimod import Position, Unimod
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import find_enzyme
from ionsearch.matching.peptides.detection.digestion import OTHER_ENZYMES, is_borne_out, read_enzyme
from ionsearch.matching.peptides.detection.evidence import (
    IS_UNSHIFTED,
    Finding,
    best_trial,
    by_run,
    credible,
    disagreement,
    is_poor,
)
from ionsearch.matching.peptides.detection.labels import AMINE_LABELS, Signs
from ionsearch.matching.peptides.detection.modifications import read_alkylation, read_enrichment
from ionsearch.settings import SearchSettings
from ionsearch.settings.declarations import NONE, is_unset
from ionsearch.spectra.batch import PeakLists
from ionsearch.spectra.oxonium import oxonium_share
from ionsearch.spectra.reporters import reporter_share, shown_label
from ionsearch.tables.diagnosis import unsought_label
from ionsearch.tables.summary import detection_line

# The setting that each finding goes to, and the flag that overrules it.
SUBJECTS = {
    "label": ("label", "--label"),
    "alkylation": ("fixed_mods", "--fixed-mod"),
    "enzyme": ("enzyme", "--enzyme"),
}
FEWEST_SPECTRA = 30  # for a trial search to tell anything; a guess
LABELLED_SHARE = 0.3  # of the PSMs, that need no shift if the label is right; a guess
PSMS_A_RUN = 1000  # that are read to compare the runs

Trial = Callable[[SearchSettings], pl.DataFrame]  # the sure PSMs of a small sample, searched with these
GLYCAN_ENRICHED = 0.25  # of the spectra show oxonium ions; a guess


class Detection:
    """The settings in force, as the evidence comes in. Each subject is settled once."""

    def __init__(self, settings: SearchSettings, unimod: Unimod, journal: Journal) -> None:
        self.settings = settings
        self.detected: dict[str, dict[str, Any]] = {}  # for summary.json
        self._unimod, self._journal = unimod, journal
        self._open = left_open(settings, unimod)
        self._reporters: Finding | None = None  # until the PSMs bear it out

    def read_spectra(self, samples: list[PeakLists]) -> bool:
        """Take the isobaric label whose reporters most runs show. Tells whether the settings changed."""
        shown = [shown_label(peaks) for peaks in samples] if "label" in self._open else []
        for label, runs in Counter(shown).items():
            if label and runs > len(samples) / 2:
                share = reporter_share(PeakLists.join(samples), label)
                self._reporters = Finding(label, f"{share:.0%} of the spectra show its reporter ions")
                self.settings = replace(self.settings, label=label)
                return True
        return False

    def read_psms(self, psms: pl.DataFrame, peaks: PeakLists, trial: Trial) -> bool:
        """Tells whether the settings changed, so that the sample must be searched again.

        A wrong label or enzyme distorts the evidence for all that follows it, so the first ends the round.
        """
        signs, trial = Signs(peaks, psms, parse_label(self.settings.label).isobaric), cache(trial)
        # Without an enzyme, each trial's index would cost as much as the search.
        may_try = len(peaks.offsets) > FEWEST_SPECTRA and bool(find_enzyme(self.settings.enzyme).cuts)
        # Trials look for plain peptides, of which a sample of glycopeptides has few under any settings.
        may_try &= not (self.settings.glycans and oxonium_share(peaks, Tolerance(ppm=20.0)) > GLYCAN_ENRICHED)
        if reporters := self._reporters:
            self._reporters = None
            # Reporter ions may be carried over from an earlier run.
            if may_try and _lacks_label(psms) and self._best("label", [""], trial):
                self.settings = replace(self.settings, label="")
                return True
            self._record("label", reporters, SUBJECTS["label"][1], is_applied=True)
        steps = {"label": self._label, "enzyme": self._enzyme, "alkylation": self._alkylation}
        for subject, step in steps.items():
            if subject in self._open:
                self._open.remove(subject)
                if self._apply(subject, step(signs, trial if may_try else None)):
                    return True
        if self.settings.detect and (enriched := read_enrichment(psms, self._unimod)):
            self._record("enrichment", enriched, "--variable-mod", is_applied=False)
        return False

    def _label(self, signs: Signs, trial: Trial | None) -> Finding | None:
        shown = signs.labels()
        is_lost = is_poor(signs.psms) and not signs.isobaric and not signs.has_plain_lysines()
        labels = [*shown, *(label for label in AMINE_LABELS if is_lost and label not in shown)]
        if found := self._best("label", labels, trial):
            return found
        # Of the labels that share a sign, the first is the simplest.
        return Finding(None, f"the spectra hint at {shown[0]}, but no trial bears it out") if shown else None

    def _enzyme(self, signs: Signs, trial: Trial | None) -> Finding | None:
        if found := read_enzyme(signs.psms):
            return _unless_disputed(found, by_run(signs.psms, read_enzyme))
        found = None if signs.has_plain_lysines() else self._best("enzyme", OTHER_ENZYMES, trial)
        # Any enzyme finds some peptides of a nonspecific digest. Only an open search sees the others.
        if found and trial and is_borne_out(trial(self._for_trial(enzyme=found.value, closed=False))):
            return found
        if is_poor(signs.psms):
            count = credible(signs.psms)["peptide"].n_unique()
            return Finding(None, f"too few peptides of the sample are identified with confidence ({count})")
        return Finding(None, "many peptides lack the site of any one enzyme, as in a nonspecific digest")

    def _alkylation(self, signs: Signs, trial: Trial | None) -> Finding | None:
        read, psms = partial(read_alkylation, unimod=self._unimod), signs.psms
        if self.settings.closed and trial and not read(psms) and not is_poor(psms):
            psms = trial(self._for_trial(closed=False))  # a closed search is blind to other cysteines
        found = read(psms)
        if is_poor(psms) and found and found.value in (None, *self.settings.fixed_mods):
            return None  # false matches carry the fixed modification too
        return found and _unless_disputed(found, by_run(psms, read))

    def _best(self, key: str, values: Sequence[str], trial: Trial | None) -> Finding | None:
        if not values or not trial:
            return None
        return best_trial(
            getattr(self.settings, key),
            values,
            lambda value: set(trial(self._for_trial(**{key: value}, closed=True))["spectrum"]),
        )

    def _for_trial(self, **changes: Any) -> SearchSettings:
        return replace(self.settings, semi_specific=False, **changes)

    def _apply(self, subject: str, found: Finding | None) -> bool:
        if found is None:
            return False
        (key, flag), before = SUBJECTS[subject], self.settings
        if found.value is None:
            kept = getattr(before, key)
            self._journal.notice(
                f"The {subject} is unclear: {found.evidence}. The search takes it as "
                f"{(kept if isinstance(kept, str) else kept[0]) or NONE}; {flag} sets another."
            )
            return False
        self.settings = replace(before, **{key: found.value})  # type: ignore[arg-type]
        if self.settings != before and (earlier := self.detected.get(subject)):
            found = found._replace(evidence=f"{earlier['evidence']}, and {found.evidence}")
        self._record(subject, found, flag, is_applied=self.settings != before)
        return self.settings != before

    def _record(self, subject: str, found: Finding, flag: str, is_applied: bool) -> None:
        self.detected[subject] = {**found._asdict(), "flag": flag, "changes_default": is_applied}
        if is_applied:
            self._journal.notice(detection_line(subject, self.detected[subject]))


def left_open(settings: SearchSettings, unimod: Unimod) -> set[str]:
    """A label or an alkylation that the user spelled out among the modifications is set too."""
    if not settings.detect:
        return set()
    subjects = {subject for subject, (key, _) in SUBJECTS.items() if is_unset(getattr(settings, key))}
    for _, site in unimod.rules(settings.fixed_mods):
        if site.residue in ("K", "R") or site.position.at_n_term:
            subjects.discard("label")
    for modification, site in unimod.rules(settings.variable_mods):
        if modification.name.startswith(("TMT", "iTRAQ", "Label:", "Dimethyl:")):
            subjects.discard("label")
        if site.residue == "C" and site.position == Position.ANYWHERE:
            subjects.discard("alkylation")
    return subjects


def _lacks_label(psms: pl.DataFrame) -> bool:
    return is_poor(psms) or psms.filter(IS_UNSHIFTED).height < LABELLED_SHARE * psms.height


def _unless_disputed(found: Finding, runs: Mapping[str, str]) -> Finding | None:
    """`compare_runs` names the runs that disagree, once all are searched."""
    return None if disagreement(runs) else found


def compare_runs(
    psms: pl.DataFrame, reporters: Mapping[str, str | None], settings: SearchSettings, unimod: Unimod
) -> Iterator[str]:
    """Notices, from the winners of a whole search and the label whose reporter ions each run shows."""
    values = {"label": {run: label or NONE for run, label in reporters.items()}}
    if settings.detect and len(reporters) > 1:
        columns = "run", "peptide", "peptidoform", "preceding", "match_type", "modification"
        first = psms.select("run", "accepted", "rank").with_row_index().filter("accepted", rank=1)
        sample = psms.select(columns)[first.group_by("run", maintain_order=True).head(PSMS_A_RUN)["index"]]
        values["alkylation"] = by_run(sample, partial(read_alkylation, unimod=unimod))
        values["enzyme"] = by_run(sample, read_enzyme)
    for subject, by_name in values.items():
        if listed := disagreement(by_name):
            yield (
                f"The runs disagree on the {subject}: {listed}. All were searched with the same settings; "
                "search each kind on its own."
            )
    shown, *others = set(reporters.values())
    if not others:
        yield from unsought_label(shown, unimod.rules(settings.all_fixed_mods))
