"""The denovo command."""

from pathlib import Path
from typing import Any

import click

from ionsearch.cli.options import settings_options, started
from ionsearch.settings import DeNovoSettings


@settings_options(DeNovoSettings)
@click.command(short_help="Read each spectrum's peptide without a database.")
@click.argument("spectra", nargs=-1, required=True, type=Path)
@click.option("--out", required=True, type=Path, metavar="DIR", help="The folder for the results.")
def denovo(spectra: tuple[Path, ...], out: Path, **flags: Any) -> None:
    """Read each spectrum's peptide from its peaks alone, with a probability for it and for each residue.

    SPECTRA are mzML, mzXML, MGF or MS2 files, gzipped or not, Thermo .raw or Bruker .d (with the extra
    ionsearch[vendor]), or folders of them. The label, the alkylation and the enzyme are not detected.
    """
    with started(DeNovoSettings, **flags) as (settings, journal):
        from ionsearch.cli.summary import show_de_novo
        from ionsearch.workflows.denovo import denovo

        result = denovo(spectra, settings, out=out, journal=journal)
    show_de_novo(result.summary, out)
