"""The rescore command."""

from pathlib import Path
from typing import Any

import click

from ionsearch.cli.options import settings_options, started
from ionsearch.settings import RescoreSettings


@settings_options(RescoreSettings)
@click.command(short_help="Rescore another engine's PSMs.")
@click.argument("results", nargs=-1, required=True, type=Path, metavar="PIN...")
@click.option(
    "--fasta", multiple=True, type=Path, metavar="FILE", help="The proteins searched, for coverage and sites."
)
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
def rescore(results: tuple[Path, ...], fasta: tuple[Path, ...], out: Path, **flags: Any) -> None:
    """Learn a better score for another engine's PSMs, and give them error rates.

    A PIN is a Percolator input or pepXML file with decoys, gzipped or not. Several share one model.
    """
    with started(RescoreSettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_rescoring
        from ionsearch.workflows.rescore import rescore

        result = rescore(results, settings, fasta=fasta, out=out, journal=journal)
    show_rescoring(result.summary, out)
