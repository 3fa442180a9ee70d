"""The `benchmark` command."""

from pathlib import Path
from typing import Any

import click

from ionsearch.cli.options import settings_options, started
from ionsearch.settings import BenchmarkSettings


class _ManyResults(click.Command):
    """`--result` takes every file up to the next flag, as a shell's wildcard gives them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        for word in args:
            continues = spread[-2:-1] == ["--result"] and not word.startswith("-")
            spread += ["--result", word] if continues else [word]
        return super().parse_args(ctx, spread)


@settings_options(BenchmarkSettings)
@click.command(cls=_ManyResults, short_help="Compare ionsearch with other engines on your data.")
@click.argument("spectra", nargs=-1, required=True, type=Path)
@click.option(
    "--fasta", multiple=True, required=True, type=Path, metavar="FILE", help="Proteins. Repeat for more."
)
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
@click.option("--msfragger", type=Path, metavar="JAR", help="Also run MSFragger, with the java on the PATH.")
@click.option("--sage", type=Path, metavar="BINARY", help="Also run Sage.")
@click.option(
    "--result",
    multiple=True,
    type=Path,
    metavar="FILE...",
    help="Finished output for these spectra: pepXML, PIN, psm.tsv or our psms.tsv.",
)
def benchmark(
    spectra: tuple[Path, ...],
    fasta: tuple[Path, ...],
    out: Path,
    msfragger: Path | None,
    sage: Path | None,
    result: tuple[Path, ...],
    **flags: Any,
) -> None:
    """Give each engine the same settings and proteins, and compare time, memory and what they find.

    Entrapment sequences among the proteins measure each engine's error rate.

    A tolerance left at auto is 20ppm for all, or 0.5Da for fragments that are marked as an ion trap's.
    """
    with started(BenchmarkSettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_benchmark
        from ionsearch.workflows.benchmark import PAGE, benchmark

        found = benchmark(
            spectra, fasta, settings, out=out, msfragger=msfragger, sage=sage, results=result, journal=journal
        )
    show_benchmark(found.summary, out / PAGE)
