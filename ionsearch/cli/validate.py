"""The `validate` command and what it prints."""

from pathlib import Path
from typing import Any

import click

from ionsearch.cli.options import settings_options, started
from ionsearch.settings import ValidateSettings


@settings_options(ValidateSettings)
@click.command(short_help="Check by entrapment that the FDR holds on your data.")
@click.argument("spectra", nargs=-1, required=True, type=Path)
@click.option(
    "--fasta", multiple=True, required=True, type=Path, metavar="FILE", help="Proteins. Repeat for more."
)
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
def validate(spectra: tuple[Path, ...], fasta: tuple[Path, ...], out: Path, **flags: Any) -> None:
    """Search with entrapment sequences, which cannot be in the sample, and count how many are accepted.

    False twins of the modifications check their names in the same way.

    The verdict is held, failed, or too few to tell. DIR may be the folder of the search that is checked.
    """
    with started(ValidateSettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_validation
        from ionsearch.workflows.validate import validate

        result = validate(spectra, fasta, settings, out=out, journal=journal)
    show_validation(result.summary, out)
