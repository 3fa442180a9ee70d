"""The rescore command."""

import os
from pathlib import Path
from typing import Any

import click

from ionsearch.cli.options import chosen_settings, settings_options
from ionsearch.settings import RescoreSettings


@settings_options(RescoreSettings)
@click.command(short_help="Rescore another engine's matches.")
@click.argument("results", nargs=-1, required=True, type=Path, metavar="PIN...")
@click.option(
    "--fasta", multiple=True, type=Path, metavar="FILE", help="The proteins searched, for coverage and sites."
)
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
def rescore(results: tuple[Path, ...], fasta: tuple[Path, ...], out: Path, **flags: Any) -> None:
    """Learn a better score for another engine's matches, and give them error rates.

    A PIN is a Percolator input or pepXML file with decoys, gzipped or not. Several share one model.
    """
    settings = chosen_settings(RescoreSettings, **flags)
    if settings.threads:
        os.environ.setdefault("POLARS_MAX_THREADS", str(settings.threads))  # read when polars is imported
    from ionsearch.cli.progress import ConsoleJournal
    from ionsearch.cli.summary import show_rescoring
    from ionsearch.workflows.rescore import rescore

    with ConsoleJournal() as journal:
        result = rescore(results, settings, fasta=fasta, out=out, journal=journal)
    show_rescoring(result.summary, out)
