"""The commands. Each imports its workflow only when it runs, so that `--help` is instant."""

from pathlib import Path
from typing import Any

import click

from ionsearch import __version__
from ionsearch.cli.benchmark import benchmark
from ionsearch.cli.combine import combine, decoys
from ionsearch.cli.denovo import denovo
from ionsearch.cli.modifications import modifications
from ionsearch.cli.options import settings_options, started
from ionsearch.cli.plot import plot
from ionsearch.cli.quantify import check_ratios, quantify
from ionsearch.cli.rescore import rescore
from ionsearch.cli.validate import validate
from ionsearch.core.machine import limit_library_threads
from ionsearch.settings import SearchSettings, TrainSettings


@click.group(
    invoke_without_command=True,
    subcommand_metavar="COMMAND ...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, message="%(prog)s %(version)s")
@click.pass_context
def ionsearch(context: click.Context) -> None:
    """An open-modification search engine for proteomics. To see it work, run `ionsearch demo`."""
    limit_library_threads()
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


for command in (
    *(benchmark, check_ratios, combine, decoys, denovo),
    *(modifications, plot, quantify, rescore, validate),
):
    ionsearch.add_command(command)


@settings_options(SearchSettings)
@ionsearch.command(short_help="Find each spectrum's peptide and its unexpected modification.")
@click.argument("spectra", nargs=-1, required=True, type=Path)
@click.option(
    "--fasta",
    multiple=True,
    required=True,
    type=Path,
    metavar="FILE",
    help="Proteins, as FASTA, PEFF or UniProt XML. Repeat for more.",
)
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
def search(spectra: tuple[Path, ...], fasta: tuple[Path, ...], out: Path, **flags: Any) -> None:
    """Find each spectrum's peptide, with its unexpected modification named and placed.

    SPECTRA are mzML, mzXML, MGF, MS2 or msalign files, gzipped or not, Thermo .raw or Bruker .d (with the
    extra ionsearch[vendor]), or folders of them.
    """
    with started(SearchSettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_search
        from ionsearch.workflows.search import search

        result = search(spectra, fasta, settings, out=out, journal=journal)
    show_search(result.summary, result.modifications, out, result.proteoforms)


@settings_options(TrainSettings)
@ionsearch.command(short_help="Train the models on your own spectral libraries.")
@click.argument("libraries", nargs=-1, required=True, type=Path, metavar="LIBRARY...")
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the models.")
@click.option(
    "--test", type=Path, metavar="LIBRARY", help="Measure on this, in place of a tenth of the peptides."
)
@click.option(
    "--retention", multiple=True, type=Path, metavar="CSV", help="Peptides and their times. Repeat for more."
)
def train(
    libraries: tuple[Path, ...], out: Path, test: Path | None, retention: tuple[Path, ...], **flags: Any
) -> None:
    """Train the tag, intensity and retention models, for `ionsearch search --models DIR`.

    A LIBRARY is annotated MGF, MSP, sptxt, mzSpecLib text, BiblioSpec, or the result folder of a search.
    What the libraries cannot train is taken from the shipped models.
    """
    with started(TrainSettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_training
        from ionsearch.workflows.train import train

        result = train(libraries, settings, out=out, test=test, retention=retention, journal=journal)
    show_training(result.metrics, out)


@ionsearch.command(short_help="Search a small simulated sample.")
@click.option(
    "--out", default="demo", show_default=True, type=Path, metavar="DIR", help="The folder to write."
)
def demo(out: Path) -> None:
    """Simulate spectra with planted modifications, search them, and compare what is found."""
    from ionsearch.cli.progress import ConsoleJournal
    from ionsearch.cli.summary import show_planted, show_search
    from ionsearch.workflows.demo import demo

    with ConsoleJournal() as journal:
        result, comparison = demo(out, journal)
    show_search(result.summary, result.modifications, out)
    show_planted(comparison)
