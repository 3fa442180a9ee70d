"""settings.toml: the settings in force, which `--config` takes to repeat a run."""

import os
import tomllib
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import from_first_settings
from ionsearch.formats.engines import fragger_params
from ionsearch.formats.text import read_text
from ionsearch.formats.unimod import read_unimod
from ionsearch.settings import SearchSettings
from ionsearch.settings.declarations import AUTO, Settings

FORMAT_VERSION = 2  # in version 1, the enzyme stricttrypsin did not cut before P

AnySettings = TypeVar("AnySettings", bound=Settings)


def settings_text(settings: Settings) -> str:
    """Every setting, defaults too, so that the file means the same after a default changes."""
    values = {declared.name: _to_toml(getattr(settings, declared.name)) for declared in settings.declared()}
    for declared in settings.declared():
        if declared.with_paths:
            values[declared.name] = declared.with_paths(values[declared.name], Path.absolute)
    if values.get("top_down"):
        del values["enzyme"]  # a top-down search refuses one
    heading = "# Pass this file to --config, with the same input files, to repeat the run.\n"
    return heading + tomli_w.dumps({"format_version": FORMAT_VERSION, **values})


def read_settings(
    path: str | os.PathLike[str],
    kind: type[AnySettings] = SearchSettings,  # type: ignore[assignment]
    *,
    journal: Journal | None = None,
    **overrides: Any,
) -> AnySettings:
    """Read settings from a TOML file, from MSFragger's fragger.params or from a FragPipe workflow.

    Parameters
    ----------
    path : path
        The file. Relative paths in it start from its folder.
    kind : settings class, default SearchSettings
        The settings to make, such as `QuantifySettings`.
    journal : Journal, optional
        Receives the notices of MSFragger's parameters that are not used, and of an enzyme that is renamed.
    **overrides
        Settings that take the place of the file's.

    Returns
    -------
    Settings
        An instance of `kind`, with the defaults for all that is not given.

    Examples
    --------
    >>> settings = ionsearch.read_settings("results/settings.toml", fdr=0.05)
    """
    path = Path(path)
    journal = journal or Journal()
    values = _read_values(path, kind, journal)
    if (version := values.pop("format_version", FORMAT_VERSION)) not in (1, FORMAT_VERSION):
        raise InputError(f"has format version {version!r}, not {FORMAT_VERSION}; upgrade ionsearch", path)
    if version == 1 and "enzyme" not in overrides:
        _migrate_enzyme(values, path, journal)
    declared = {setting.name: setting for setting in kind.declared()}
    overrides = {
        name: declared[name].clean(new) if name in declared else new for name, new in overrides.items()
    }
    try:
        for name in values:
            if name in declared and declared[name].kind is Path:
                values[name] = _from_folder(path.parent, declared[name].clean(values[name]))
            elif name in declared and (with_paths := declared[name].with_paths):
                values[name] = with_paths(
                    declared[name].clean(values[name]), partial(_from_folder, path.parent)
                )
        return kind(**values | overrides)
    except InputError as error:
        raise InputError(str(error), path) from None


def _migrate_enzyme(values: dict[str, Any], path: Path, journal: Journal) -> None:
    if isinstance(old := values.get("enzyme"), str) and (new := from_first_settings(old)) != old:
        values["enzyme"] = new
        journal.notice(
            f"{path.name} has format version 1, in which {old} does not cut before P; it is read as {new}."
        )


def _read_values(path: Path, kind: type[Settings], journal: Journal) -> dict[str, Any]:
    text = read_text(path)
    if fragger_params.looks_like(path, text):
        if not issubclass(kind, SearchSettings):
            raise InputError("holds MSFragger's settings for a search, which this command is not", path)
        values, unused = fragger_params.read_parameters(text, path, read_unimod())
        if unused:
            journal.notice(f"These parameters of {path.name} are not used: {', '.join(unused)}.")
        return values
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cure = 'write lines such as fragment_tol = "20ppm", and a Windows path in single quotes'
        raise InputError(f"is not TOML: {error}; {cure}", path) from None


def _from_folder(folder: Path, value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_from_folder(folder, item) for item in value)
    return value and folder / value.expanduser()


def _to_toml(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_to_toml(item) for item in value]
    if isinstance(value, Path):
        return str(value.absolute())
    return AUTO if value is None else value
