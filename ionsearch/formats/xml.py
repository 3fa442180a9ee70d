"""XML as a stream of events. No tree is built, and no schema or entity is fetched."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from xml.parsers import expat

from ionsearch.core.errors import InputError
from ionsearch.formats.text import BLOCK_SIZE, open_text

Attributes = dict[str, str]
Openers = Mapping[str, Callable[[Attributes], None]]
Closers = Mapping[str, Callable[[], None]]
OnText = Callable[[str], None] | None


def read_elements(
    path: Path, openers: Openers, on_text: OnText = None, closers: Closers | None = None
) -> None:
    """Call the handler of each element that has one, as it opens and as it closes."""
    for _ in stream_elements(path, openers, on_text, closers):
        pass


def stream_elements(path: Path, openers: Openers, on_text: OnText, closers: Closers | None) -> Iterator[None]:
    """As `read_elements`, pausing after each block so that the caller can take what the handlers made."""

    def handle(handlers: Openers | Closers, name: str, *attributes: Attributes) -> None:
        if handler := handlers.get(name):
            try:
                handler(*attributes)
            except (LookupError, ValueError, OverflowError) as fault:
                cause = f"lacks {fault}" if isinstance(fault, KeyError) else f"cannot be read ({fault})"
                raise InputError(f"<{name}> {cause}", path, parser.CurrentLineNumber) from None

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = partial(handle, openers), on_text
    if closers:
        parser.EndElementHandler = partial(handle, closers)
    try:
        with open_text(path) as stream:
            block = stream.read(BLOCK_SIZE).lstrip()
            while block:
                parser.Parse(block)
                yield
                block = stream.read(BLOCK_SIZE)
        parser.Parse("", True)
        yield
    except expat.ExpatError as fault:
        cause = f"is cut short or damaged ({expat.ErrorString(fault.code)}); copy it again"
        raise InputError(cause, path, fault.lineno) from None
