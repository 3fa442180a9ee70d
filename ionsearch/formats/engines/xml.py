"""XML as a stream of events. No tree is built, and no schema or entity is fetched."""

from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

from ionsearch.errors import InputError
from ionsearch.formats.text import BLOCK_SIZE, open_text

Attributes = dict[str, str]


def read_elements(
    path: Path,
    handlers: dict[str, Callable[[Attributes], None]],
    on_text: Callable[[str], None] | None = None,
) -> None:
    """Call the handler of each element that has one, as it opens."""

    def opened(name: str, attributes: Attributes) -> None:
        if handler := handlers.get(name):
            try:
                handler(attributes)
            except (LookupError, ValueError) as fault:
                cause = f"lacks {fault}" if isinstance(fault, KeyError) else f"cannot be read ({fault})"
                raise InputError(f"<{name}> {cause}", path, parser.CurrentLineNumber) from None

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = opened, on_text
    try:
        with open_text(path) as stream:
            while block := stream.read(BLOCK_SIZE):
                parser.Parse(block)
        parser.Parse("", True)
    except expat.ExpatError as fault:
        cause = f"is cut short or damaged ({expat.ErrorString(fault.code)}); copy it again"
        raise InputError(cause, path, fault.lineno) from None


def shift_label(mass: float) -> str:
    """Without trailing zeros, which would claim a precision that the engine's settings did not have."""
    return f"[{mass:+.4f}".rstrip("0") + "]"


def first_word(text: str) -> str:
    return (text.split(maxsplit=1) or [""])[0]
