"""The `quantify` command, and `check-ratios`, which compares two results by their quantities."""

import os
from pathlib import Path
from typing import Any

import click

from ionsearch.cli.options import settings_options, spectra_option, started
from ionsearch.settings import QuantifySettings


@settings_options(QuantifySettings)
@click.command(short_help="Measure what was found, and test what changed.")
@click.argument("results", nargs=-1, required=True, type=Path, metavar="DIR")
@click.option(
    "--design",
    type=Path,
    metavar="FILE",
    help="A table of run (and channel), condition, replicate and any fraction, subject or batch; or SDRF.",
)
@spectra_option
@click.option("--out", type=Path, metavar="DIR", help="The folder for the tables, if not that of the input.")
def quantify(
    results: tuple[Path, ...], design: Path | None, spectra: tuple[Path, ...], out: Path | None, **flags: Any
) -> None:
    """Measure peptides, sites and proteins in each run or channel, and test what changed between conditions.

    DIR is the result of a search. FragPipe's psm.tsv files with intensities, or their folder, also serve.
    """
    folders = [(path.parent if path.is_file() else path).absolute() for path in results]
    out = out or (
        Path(os.path.commonpath(folders)) if len({path.anchor for path in folders}) == 1 else Path()
    )
    with started(QuantifySettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_quantities
        from ionsearch.workflows.quantify import quantify

        result = quantify(results, settings, design=design, spectra=spectra, out=out, journal=journal)
    show_quantities(result.summary, out)


@settings_options(QuantifySettings)
@click.command("check-ratios", short_help="Judge two results' PSMs by known mixing ratios.")
@click.argument("first", type=Path)
@click.argument("second", type=Path)
@click.option(
    "--ratios",
    required=True,
    type=Path,
    metavar="FILE",
    help="The amount of each kind of protein in each sample.",
)
@spectra_option
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for ratio_check.tsv.")
def check_ratios(
    first: Path, second: Path, ratios: Path, spectra: tuple[Path, ...], out: Path, **flags: Any
) -> None:
    """Test whether the PSMs that only one result holds have the ratios of those that both hold.

    FIRST and SECOND are results for the same runs, of any kind that `ionsearch quantify` takes.
    """
    with started(QuantifySettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_ratio_check
        from ionsearch.workflows.check_ratios import TABLE, check_ratios

        tests = check_ratios(first, second, ratios, settings, spectra=spectra, out=out, journal=journal)
    show_ratio_check(tests, settings.fdr, out / TABLE)
