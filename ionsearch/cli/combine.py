"""The `combine` command, and `decoys`, which prepares other engines for it."""

from pathlib import Path
from typing import Any

import click

from ionsearch.cli.options import settings_options, started
from ionsearch.cli.text import counted, printable
from ionsearch.settings import CombineSettings, SearchSettings


@settings_options(CombineSettings)
@click.command(short_help="Learn one result from several engines' results.")
@click.argument("results", nargs=-1, required=True, type=Path, metavar="RESULT...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
def combine(results: tuple[Path, ...], out: Path, **flags: Any) -> None:
    """Combine what several engines found in the same spectra, under one error rate.

    A RESULT is pepXML, X!Tandem's XML, PIN, results.sage.tsv, FragPipe's psm.tsv, or the folder of
    `ionsearch search --keep-all`. Each must hold its decoys; see `ionsearch decoys`.
    """
    with started(CombineSettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_combining
        from ionsearch.workflows.combine import combine

        result = combine(results, settings, out=out, journal=journal)
    show_combining(result.summary, result.psms, out)


@click.command(short_help="Write our decoys as FASTA, for other engines.")
@click.argument("fasta", nargs=-1, required=True, type=Path)
@click.option("--out", required=True, type=Path, metavar="FILE", help="The FASTA file to make.")
@click.option(
    "--enzyme", default=SearchSettings.enzyme, show_default=True, metavar="NAME", help="As in the search."
)
@click.option("--decoy-prefix", default="", help="What marks decoys already in FASTA, if not a usual mark.")
def decoys(fasta: tuple[Path, ...], out: Path, enzyme: str, decoy_prefix: str) -> None:
    """Write the proteins, then the decoys that `ionsearch search` makes of them, named rev_PROTEIN.

    Engines that search this file, and make no decoys of their own, gain most from `ionsearch combine`.
    """
    from ionsearch.cli.progress import ConsoleJournal
    from ionsearch.workflows.decoys import decoys

    with ConsoleJournal() as journal:
        proteins = decoys(fasta, out=out, enzyme=enzyme, decoy_prefix=decoy_prefix, journal=journal)
    click.echo(printable(f"Wrote {counted(proteins, 'protein')} and as many decoys to {out}"))
