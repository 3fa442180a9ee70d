"""Streamed files, and users' text made safe for each kind."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from ionsearch.core.errors import InputError
from ionsearch.formats.store.results import OutputFolder

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ENTITIES = str.maketrans({sign: f"&#{ord(sign)};" for sign in '&<>"\t\n\r'})
_CONTROL = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029]")

XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


@contextmanager
def writing(folder: OutputFolder, name: str) -> Iterator[TextIO]:
    try:
        with folder.path(name).open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror or error})", folder.root / name) from error


def start(tag: str, /, **attributes: object) -> str:
    return f"<{tag}{_attributes(attributes)}>\n"


def element(tag: str, content: str = "", /, **attributes: object) -> str:
    """`content` is XML already. Attributes that are None are left out."""
    opening = f"<{tag}{_attributes(attributes)}"
    return f"{opening}>{content}</{tag}>\n" if content else f"{opening}/>\n"


def one_line(text: object) -> str:
    """For formats that cannot quote a tab or a line end."""
    return _CONTROL.sub(" ", str(text))


def _attributes(attributes: dict[str, object]) -> str:
    return "".join(
        f' {name}="{_escaped(value) if isinstance(value, str) else value}"'
        for name, value in attributes.items()
        if value is not None
    )


def _escaped(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text).translate(_ENTITIES)
