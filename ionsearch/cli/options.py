"""Flags made from the declarations of a settings class."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from ionsearch.settings import NONE, Setting, Settings

AnySettings = TypeVar("AnySettings", bound=Settings)

_METAVARS = {int: "N", float: "NUMBER", Path: "PATH"}


def settings_options(kind: type[Settings]) -> Callable[[click.Command], click.Command]:
    """Give a command `--config` and a flag for each setting."""

    def add_to(command: click.Command) -> click.Command:
        config = click.Option(
            ["--config"],
            type=Path,
            metavar="FILE",
            help="Settings as TOML, such as the settings.toml of an earlier run. Flags beat it.",
        )
        command.params += [config, *map(_option, kind.declared())]
        return command

    return add_to


def chosen_settings(kind: type[AnySettings], config: Path | None, **flags: Any) -> AnySettings:
    """The flags that were typed, over the file, over the defaults."""
    source_of = click.get_current_context().get_parameter_source
    typed = {name: value for name, value in flags.items() if source_of(name) is ParameterSource.COMMANDLINE}
    if config is None:
        return kind(**typed)
    from ionsearch.formats.settings import read_settings

    return read_settings(config, kind, **typed)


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
