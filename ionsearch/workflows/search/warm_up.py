"""Compile on spare cores: other processes call the kernels that a first search will need, on tiny input.

They share nothing with the search but the cache on disk, so if one fails, the search only takes longer.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from numba.core import event

from ionsearch.chemistry.proforma import as_peptidoforms, parse_own
from ionsearch.core.compiler import cache_notices
from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.machine import available_cores
from ionsearch.database.known_forms import known_forms
from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import build_proteome
from ionsearch.formats.store.models import read_models
from ionsearch.formats.unimod import read_unimod
from ionsearch.matching.peptides.scans.survivors import shift_points
from ionsearch.matching.peptides.search_pass import QUICK, SearchPass
from ionsearch.matching.peptides.shifts.measuring import measured_shifts
from ionsearch.matching.peptides.shifts.placing import Outlook, placed
from ionsearch.matching.peptides.shifts.records import EXPLANATION, Context
from ionsearch.matching.peptides.shifts.spelling import Speller
from ionsearch.matching.peptides.shifts.weighing import weighed
from ionsearch.matching.peptides.shortlist import empty_shortlists, enter
from ionsearch.matching.peptides.space import chemistry_of, limits_of
from ionsearch.matching.scoring.annotate import annotate
from ionsearch.matching.scoring.evidence import new_finder
from ionsearch.predict.intensity.model import observed_intensity, pearson, predict_intensity
from ionsearch.predict.retention.model import predict_retention
from ionsearch.predict.tags.ranking import RankedTags
from ionsearch.settings import SearchSettings
from ionsearch.spectra.batch import Precursors
from ionsearch.spectra.ions import Ions
from ionsearch.spectra.precursors import Hypotheses
from ionsearch.workflows.search.indexing import IndexOptions, build_space

_PEPTIDE = "PEPTIDEK"
_PROTEINS = Proteins(["protein"], [f"MK{_PEPTIDE}SAMPLER"], [""])
_WORKER = (
    f"import gc, sys; gc.set_threshold(100_000); from {__name__} import rehearse; rehearse(sys.argv[1:])"
)


@contextmanager
def compiling_ahead(settings: SearchSettings, journal: Journal) -> Iterator[None]:
    """Starts workers when a kernel is first missed in the cache, and ends them on leaving."""
    journal.absorb(cache_notices, ())
    steps = ["placing", "predicting"] if settings.closed else list(_STEPS)
    count = min((settings.threads or available_cores()) - 1, available_cores() - 1, len(steps))
    starter = _Starter([steps[first::count] for first in range(count)])
    try:
        with event.install_listener("numba:compile", starter):
            yield
    finally:
        for worker in starter.workers:
            worker.kill()
            worker.wait()


class _Starter(event.Listener):
    def __init__(self, shares: list[list[str]]) -> None:
        self._shares = shares if sys.executable and not getattr(sys, "frozen", False) else []
        self.workers: list[subprocess.Popen[bytes]] = []

    def on_start(self, _: event.Event) -> None:
        while self._shares:
            # Not by multiprocessing, which would run the caller's script again.
            command = [sys.executable, "-P", "-c", _WORKER, *self._shares.pop()]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
            nowhere = subprocess.DEVNULL
            with suppress(OSError):
                self.workers.append(
                    subprocess.Popen(command, env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                )

    def on_end(self, _: event.Event) -> None:
        pass


class _Rehearsal:
    """Arguments of the types that a search has: one spectrum without ions, and one protein."""

    def __init__(self) -> None:
        settings = SearchSettings(threads=1)
        self.chemistry, self.limits = chemistry_of(read_unimod(), settings), limits_of(settings)
        kinds = np.float64, np.float32, np.float32, np.uint8, np.int32
        ions = Ions._make([*(np.empty(0, kind) for kind in kinds), np.zeros(2, np.int64)])
        self.finder, self.models = new_finder(ions, self.limits.fragment), read_models()
        self.explanations, self.numbers = np.zeros(0, EXPLANATION), np.zeros(0, np.int64)
        text, chemistry = np.zeros(0, np.uint8), self.chemistry
        tables = chemistry.alphabet.table, chemistry.shifts.arrays, chemistry.end_priors
        self.context = Context(text, text, *tables, self.limits)
        precursors = Precursors(np.zeros(1, np.int64), np.full(1, 2, np.int64), np.full(1, 1000.0))
        self.target = Hypotheses(precursors, np.zeros(1), np.ones(1, bool))

    def placing(self) -> None:
        enter(empty_shortlists(1), weighed(self.explanations, self.finder, self.context))
        outlook = Outlook.usual(self.numbers)
        forms = placed(self.explanations, outlook, self.numbers, self.finder, self.context)
        spelled = Speller(self.chemistry.alphabets, self.chemistry.shifts, self.context.text).spell(forms)
        annotate(spelled.placements, spelled.forms, self.finder)

    def scanning(self) -> None:
        proteins, journal = _PROTEINS, QuietJournal()
        known = known_forms(proteins, read_unimod(), [], self.chemistry.rules.max_length, journal)
        space, _, _ = build_space(proteins, known, self.chemistry, IndexOptions(threads=1), Path(), journal)
        points = shift_points(self.chemistry.shifts, self.limits)
        search = SearchPass(space, self.limits, self.models.tags, points, self.finder)
        shape = 1, QUICK.end_tag
        no_tags = np.full(shape, -1, np.int32), np.full(shape, -np.inf, np.float32)
        tags = RankedTags(*no_tags, *no_tags)
        search.search_openly(empty_shortlists(1), self.target, tags, QUICK)
        search.search_window(empty_shortlists(1), self.target, tags)
        measured_shifts(self.explanations, self.finder.ions, self.context)

    def predicting(self) -> None:
        forms = as_peptidoforms([parse_own(_PEPTIDE, read_unimod())])
        spectrum, charge, _ = self.target.precursors
        predicted = predict_intensity(forms, charge, self.models.intensity)
        observed = observed_intensity(forms, spectrum, self.finder.ions, self.limits.fragment)
        pearson(predicted, observed, forms.offsets)
        predict_retention(forms, self.models.retention)
        find_occurrences([_PEPTIDE], build_proteome(_PROTEINS, self.chemistry.enzyme))


# In the order in which a search needs them. It compiles what comes before and between them itself.
_STEPS: dict[str, Callable[[_Rehearsal], None]] = {
    "placing": _Rehearsal.placing,
    "scanning": _Rehearsal.scanning,
    "predicting": _Rehearsal.predicting,
}


def rehearse(steps: Sequence[str] = tuple(_STEPS)) -> None:
    rehearsal = _Rehearsal()
    for step in steps:
        _STEPS[step](rehearsal)
