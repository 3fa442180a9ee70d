"""The `plot` command."""

from pathlib import Path

import click

from ionsearch.cli.options import spectra_option
from ionsearch.cli.text import printable


@click.command(short_help="Draw one spectrum with its PSMs.")
@click.argument("result", type=Path, metavar="DIR")
@click.argument("spectrum_id")
@click.option("--run", metavar="NAME", help="Its run, if several have such a spectrum.")
@spectra_option
@click.option("--out", type=Path, metavar="FILE", help="A .png or .svg file.  [default: RUN_SCAN.png]")
def plot(
    result: Path, spectrum_id: str, run: str | None, spectra: tuple[Path, ...], out: Path | None
) -> None:
    """Save a spectrum with its ions named, those that are shifted marked, and the prediction mirrored.

    DIR is the result of a search. SPECTRUM_ID is as in its psms.tsv, or a scan number.
    """
    from ionsearch.workflows.plot import plot

    click.echo(printable(f"Wrote {plot(result, spectrum_id, run=run, spectra=spectra, out=out)}"))
