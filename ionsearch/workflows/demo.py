"""A simulated sample, searched like any other."""

from pathlib import Path

import polars as pl

from ionsearch.core.journal import Journal
from ionsearch.evaluation.simulation import compare, simulate
from ionsearch.formats.store.results import OutputFolder
from ionsearch.workflows.search import SearchResult, search

SPECTRA, PROTEINS, TRUTH = "simulated.mgf", "simulated.fasta", "truth.tsv"


def demo(out: Path, journal: Journal) -> tuple[SearchResult, pl.DataFrame]:
    """The search's result, and what was planted against what it found."""
    inputs = out / "sample"
    with journal.stage("simulating a sample"), OutputFolder(inputs, [SPECTRA, PROTEINS, TRUTH]) as folder:
        sample = simulate()
        folder.text(SPECTRA, sample.mgf)
        folder.text(PROTEINS, sample.fasta)
        folder.table(TRUTH, sample.truth)
    journal.notice(f"the proteins and spectra are simulated; they and the right answers are in {inputs}")
    result = search([inputs / SPECTRA], [inputs / PROTEINS], out=out, journal=journal)
    return result, compare(sample.truth, result.psms)
