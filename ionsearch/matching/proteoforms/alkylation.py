"""Tell whether the cysteines of intact proteins are alkylated, by searching the best proteins both ways."""

from collections.abc import Sequence
from dataclasses import replace

from ionsearch.chemistry.unimod import Unimod
from ionsearch.core.journal import QuietJournal
from ionsearch.database.proteins import Proteins
from ionsearch.matching.proteoforms.describe import Candidate
from ionsearch.matching.proteoforms.space import build_matcher
from ionsearch.settings import SearchSettings
from ionsearch.spectra.deconvoluted import DeconvolutedSpectra

# Both are guesses.
CLEAR_GAIN = 3.0  # in log odds, for a spectrum to take a side
MAJORITY = 2.0  # times as many spectra must take the other side


def free_cysteines(
    sample: DeconvolutedSpectra,
    sure: Sequence[Candidate],
    proteins: Proteins,
    unimod: Unimod,
    settings: SearchSettings,
) -> str | None:
    """The evidence, if they are. The default still finds a protein, by its fragments before the first C."""
    found = sorted(
        {one.columns["protein"] for one in sure if "C" in proteins.sequences[one.columns["protein"]]}
    )
    if not found:
        return None
    few = Proteins(list(map(str, found)), [proteins.sequences[number] for number in found], [""] * len(found))

    def scores(fixed_mods: tuple[str, ...]) -> dict[int, float]:
        matcher, _ = build_matcher(few, unimod, replace(settings, fixed_mods=fixed_mods), QuietJournal())
        candidates = matcher.quicker().search(sample)[0]
        return {one.facts["spectrum"]: max(one.facts["likelihood"], 0) for one in reversed(candidates)}

    alkylated, free = scores(settings.fixed_mods), scores(())
    gains = [free.get(spectrum, 0) - alkylated.get(spectrum, 0) for spectrum in range(sample.size)]
    better, worse = (sum(side * gain > CLEAR_GAIN for gain in gains) for side in (1, -1))
    if better <= MAJORITY * worse:
        return None
    return f"{better} spectra fit better with free cysteines, and {worse} with alkylated ones"
