"""Flags made from the declarations of a settings class."""

import atexit
import gc
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from ionsearch.core.journal import Journal, QuietJournal
from ionsearch.core.machine import limit_library_threads
from ionsearch.settings.declarations import NONE, Setting, Settings

AnySettings = TypeVar("AnySettings", bound=Settings)

_METAVARS = {int: "N", float: "NUMBER", Path: "PATH"}

spectra_option = click.option(
    "--spectra",
    multiple=True,
    type=Path,
    metavar="PATH",
    help="The runs, if they have moved. Repeat for more.",
)


def settings_options(kind: type[Settings]) -> Callable[[click.Command], click.Command]:
    """Give a command `--config` and a flag for each setting."""

    def add_to(command: click.Command) -> click.Command:
        config = click.Option(
            ["--config"],
            type=Path,
            metavar="FILE",
            help="A settings.toml, or for a search a fragger.params or FragPipe workflow. Flags beat it.",
        )
        command.params += [config, *map(_option, kind.declared())]
        return command

    return add_to


@contextmanager
def started(
    kind: type[AnySettings], config: Path | None, **flags: Any
) -> Iterator[tuple[AnySettings, Journal]]:
    """The flags that were typed, over the file, over the defaults; and a journal that draws progress."""
    source_of, noticed = click.get_current_context().get_parameter_source, QuietJournal()
    typed = {name: value for name, value in flags.items() if source_of(name) is ParameterSource.COMMANDLINE}
    threads = typed.get(
        "threads", _threads_in(config)
    )  # the settings refuse a bad value, but import too much
    limit_library_threads(threads if isinstance(threads, int) else 0)
    if config is None:
        settings = kind(**typed)
    else:
        from ionsearch.formats.store.settings import read_settings

        settings = read_settings(config, kind, journal=noticed, **typed)
    gc.set_threshold(100_000)  # imports and readers make many objects, and hardly any garbage
    atexit.register(gc.freeze)  # which spares the interpreter a last search for garbage
    from ionsearch.cli.progress import ConsoleJournal

    with ConsoleJournal() as journal:
        journal.absorb(noticed.notices, ())
        yield settings, journal


def _threads_in(config: Path | None) -> int:
    """A glance ahead, since the reader of settings imports polars. That reader reports any fault."""
    with suppress(OSError, ValueError):
        if config and config.is_file():  # a pipe can be read only once
            threads = tomllib.loads(config.read_text("utf-8-sig")).get("threads")
            return threads if isinstance(threads, int) else 0
    return 0


def _option(setting: Setting) -> click.Option:
    repeating = f' Repeat for more; replaces the default; "{NONE}" for none.' if setting.repeats else ""
    help = f"{setting.help}{repeating}  [default: {setting.default_text}]"
    if setting.kind is bool:
        return click.Option([f"{setting.flag}/--no-{setting.flag[2:]}", setting.name], help=help)
    return click.Option(
        [setting.flag, setting.name],
        type=_or_word(setting.kind) if setting.kind in (int, float) else str,
        multiple=setting.repeats,
        metavar=setting.metavar or _METAVARS.get(setting.kind, "TEXT"),
        help=help,
    )


def _or_word(number: type) -> Callable[[str], Any]:
    """Text that is no number is passed on: the setting knows whether it takes a word such as "auto"."""

    def parse(text: str) -> Any:
        try:
            return number(text)
        except ValueError:
            return text

    return parse
