"""The `modifications` command."""

from pathlib import Path

import click

from ionsearch.core.errors import InputError


# A negative mass looks like a flag.
@click.command(
    short_help="Look up a modification in Unimod.", context_settings={"ignore_unknown_options": True}
)
@click.argument("query", metavar="WORD_OR_MASS")
@click.option(
    "--unimod", type=Path, metavar="FILE", help="A unimod.xml to use in place of the packaged table."
)
def modifications(query: str, unimod: Path | None) -> None:
    """List the modifications with a word in their name or description, or near a mass in daltons.

    Give one to a search as NAME@SITE, as in --variable-mod Phospho@STY.
    """
    from ionsearch.cli.summary import show_modifications
    from ionsearch.workflows.modifications import modifications

    if (found := modifications(query, unimod=unimod)).is_empty():
        raise InputError(f'Unimod has nothing for "{query}"; give a search your own with --custom-mod')
    show_modifications(found)
