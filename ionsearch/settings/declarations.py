"""How a setting is declared, and how a value for it is checked. Only the standard library is imported."""

import dataclasses
import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Self, get_args, get_origin

from ionsearch.core.errors import InputError

AUTO = "auto"  # how None is written: the engine chooses
NONE = "none"  # how an empty list is written on the command line

_KIND_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path"}

# For text that holds paths: gives the text with each of them changed.
WithPaths = Callable[[str, Callable[[Path], Path]], str]


class UnsetText(str):
    """A default that the user did not ask for, so that detection may replace it.

    The mark is on the value, so it outlasts `dataclasses.replace` and `asdict`, and changes no comparison.
    """


class UnsetList(tuple[str, ...]):
    """The same, for a setting that repeats."""


def is_unset(value: Any) -> bool:
    return isinstance(value, UnsetText | UnsetList)


@dataclass(frozen=True, kw_only=True)
class Setting:
    """All that is known about one field of a settings class."""

    name: str
    default: Any
    kind: type  # of one value: bool, int, float, str or Path
    optional: bool
    repeats: bool
    help: str
    flag: str
    metavar: str | None
    low: float
    high: float
    check: Callable[[Any], object] | None
    with_paths: WithPaths | None = None

    def clean(self, value: Any) -> Any:
        """The value in its declared type, or an InputError that names the setting."""
        try:
            if self.repeats:
                return self._clean_many(value)
            return None if self.optional and (value is None or _says(value, AUTO)) else self._clean_one(value)
        except InputError as error:
            raise InputError(f"{self.name} ({self.flag}): {error}") from None

    @property
    def default_text(self) -> str:
        """The default as it would be typed after the flag."""
        if self.kind is bool:
            return "on" if self.default else "off"
        if self.repeats:
            return ", ".join(map(str, self.default)) or NONE
        if self.default is None:
            return AUTO
        return f"{self.default:g}" if self.kind is float else str(self.default) or NONE

    def _clean_many(self, value: Any) -> tuple[Any, ...]:
        values = list(value) if isinstance(value, list | tuple) else [value]
        if not any(_says(item, NONE) for item in values):
            return tuple(self._clean_one(item) for item in values)
        if len(values) > 1:
            raise InputError(f'"{NONE}" cannot stand beside other values')
        return ()

    def _clean_one(self, value: Any) -> Any:
        if self.with_paths and isinstance(value, os.PathLike):
            value = os.fspath(value)
        accepted = {int: numbers.Integral, float: numbers.Real, Path: (str, os.PathLike)}
        is_kind = isinstance(value, accepted.get(self.kind, self.kind))  # type: ignore[arg-type]
        if not is_kind or (isinstance(value, bool) and self.kind is not bool):
            raise InputError(f"{value!r} is not {_KIND_NAMES[self.kind]}")
        value = self.kind(value)
        if self.kind is str and self.default == "" and self.check and _says(value, NONE):
            value = ""  # as --help writes it
        if self.kind is float and not math.isfinite(value):
            raise InputError(f"{value} is not a finite number")
        if self.kind in (int, float) and not self.low <= value <= self.high:
            limit = f"at least {self.low}" if value < self.low else f"at most {self.high}"
            raise InputError(f"must be {limit}, not {value}")
        if self.check:
            self.check(value)
        return value


def setting(
    default: Any,
    help: str,
    *,
    flag: str | None = None,
    metavar: str | None = None,
    low: float = -math.inf,
    high: float = math.inf,
    check: Callable[[Any], object] | None = None,
    with_paths: WithPaths | None = None,
) -> Any:
    """Declare a field. The flag is its name with dashes unless given; `check` raises InputError."""
    facts = {"help": help, "flag": flag, "metavar": metavar, "low": low, "high": high, "check": check}
    return dataclasses.field(default=default, metadata=facts | {"with_paths": with_paths})


def same_as(kind: type["Settings"], name: str) -> Any:
    """Declare a field as another class does."""
    field = kind.__dataclass_fields__[name]
    return dataclasses.field(default=field.default, metadata=field.metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The base of each command's settings, which are checked when they are made."""

    def __new__(cls, /, **values: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in values:
            if name not in known:
                raise InputError(f'there is no setting "{name}"{nearest_spelling(name, known)}')
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for declared in self.declared():
            if not is_unset(value := getattr(self, declared.name)):
                object.__setattr__(self, declared.name, declared.clean(value))

    def all_set(self) -> Self:
        """The same, as if the user had asked for every default."""
        values = {declared.name: declared.clean(getattr(self, declared.name)) for declared in self.declared()}
        return type(self)(**values)

    @classmethod
    def declared(cls) -> list[Setting]:
        return [_describe(field) for field in dataclasses.fields(cls)]


def _describe(field: dataclasses.Field[Any]) -> Setting:
    kind = next(kind for kind in get_args(field.type) or [field.type] if kind is not NoneType)
    return Setting(
        name=field.name,
        default=field.default,
        kind=kind,  # type: ignore[arg-type]
        optional=isinstance(field.type, UnionType),
        repeats=get_origin(field.type) is tuple,
        **{**field.metadata, "flag": field.metadata["flag"] or "--" + field.name.replace("_", "-")},
    )


def _says(value: Any, word: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == word


def nearest_spelling(name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.5)
    return f'; did you mean "{nearest[0]}"?' if nearest else ""
