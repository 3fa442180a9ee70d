"""Compare two results of the same runs by the known ratios of a mixture."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.design import channel_of, run_of
from ionsearch.formats.spreadsheet import Row, amount_in, read_rows
from ionsearch.formats.store.results import OutputFolder
from ionsearch.formats.text import excerpt
from ionsearch.quant.ratio_check import Amounts, keyed_values, ratio_tests, shared_values
from ionsearch.settings import QuantifySettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths
from ionsearch.workflows.quantify.ions import Measured, measure

TABLE = "ratio_check.tsv"


def check_ratios(
    first: FilePath,
    second: FilePath,
    ratios: FilePath,
    settings: QuantifySettings | None = None,
    *,
    spectra: FilePaths = (),
    out: FilePath | None = None,
    journal: Journal | None = None,
) -> pl.DataFrame:
    """Test whether the PSMs that only one result holds have the ratios of those that both hold.

    Labelled results are compared by their spectra, and label-free ones by their peptides.

    Parameters
    ----------
    first, second : path
        Two results for the same runs, of any kind that `quantify` takes.
    ratios : path
        A table of known amounts. Its first column is text in a protein's name, with `*` for all others,
        and each further column is a channel or a run.
    settings : QuantifySettings, optional
        Normalisation and match-between-runs are always off.
    spectra : path or list of paths, optional
        The runs, if they have moved since the search or if the results are FragPipe's.
    out : path, optional
        A folder for ratio_check.tsv. Without one, nothing is written.
    journal : Journal, optional
        Receives the notices and the progress.

    Returns
    -------
    polars.DataFrame
        A Kolmogorov-Smirnov test for each result (`only_in`), kind of protein, sample and bin of
        intensity. A low `q_value` says that the result's own PSMs differ from the shared ones.

    Raises
    ------
    InputError
        If a file cannot be read, the results share no PSM, or the table does not fit them.

    Examples
    --------
    >>> tests = ionsearch.check_ratios("open_results", "closed_results", "mix.csv")
    >>> differing = tests.filter(polars.col("q_value") <= 0.05)
    """
    journal = journal or Journal()
    # Both would give a PSM values that depend on the other PSMs of its result.
    settings = replace(settings or QuantifySettings(), normalise=False, match_between_runs=False)
    table = read_rows(Path(ratios))  # so that a bad file is refused before the work
    measured = [measure([Path(path)], None, as_paths(spectra), settings, journal) for path in (first, second)]
    for path, result in zip((first, second), measured, strict=True):
        if result.channels:
            raise InputError(
                "has an isotope label, which this check does not take; see quantify's ratios.tsv", path
            )
    amounts = _amounts(*table, Path(ratios), measured)
    samples = list(next(iter(amounts.values())))
    one, other = (keyed_values(result.psms, result.ions, result.reporters, samples) for result in measured)
    shared = shared_values(one, other)
    if shared.is_empty():
        raise InputError(f"shares no measured PSM with {first}; are they of the same runs?", second)
    tests = ratio_tests([(str(first), one), (str(second), other)], shared, amounts)
    if tests.is_empty():
        raise InputError("names no proteins that both results hold; check its first column", ratios)
    if out is not None:
        with OutputFolder(out, [TABLE], keep_earlier=True) as folder:
            folder.table(TABLE, tests)
    return tests


def _amounts(headings: list[str], rows: list[Row], path: Path, results: list[Measured]) -> Amounts:
    design, samples = results[0].design, []
    for heading in headings[1:]:
        try:
            samples.append(
                channel_of(heading, design["channel"].unique().sort().to_list())
                if results[0].search.label
                else run_of(heading, design["run"].to_list())
            )
        except InputError as error:
            raise InputError(str(error), path) from None
        if any(
            samples[-1] not in result.design["channel" if result.search.label else "run"]
            for result in results
        ):
            raise InputError(f"the results do not both have the sample {excerpt(heading)}", path)
    if len(set(samples)) < max(len(samples), 2) or not rows:
        raise InputError(
            "needs a column of proteins, and one of amounts for each of two samples or more", path
        )
    return {
        cells[0]: {
            str(sample): amount_in(cell, path, line) for sample, cell in zip(samples, cells[1:], strict=True)
        }
        for line, cells in rows
    }
