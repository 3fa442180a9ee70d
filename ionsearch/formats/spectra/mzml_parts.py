"""An mzML file as a series of small, whole mzML documents.

pyopenms loads each from memory. That bounds memory and spares it indexes, gzip, encodings and paths.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ionsearch.core.errors import InputError
from ionsearch.formats.text import open_text

PART_SIZE = 1 << 22  # characters
_MAX_ELEMENT = 1 << 29
_ROOT = re.compile(r"<mzML[\s>]")
_LIST_OR_END = re.compile(r"<(spectrumList|chromatogramList|/run)\b[^>]*>")
_SPECTRUM_END = "</spectrum>"


class Part(NamedTuple):
    header: str  # from <mzML> up to the list of spectra
    list_tag: str
    spectra: str

    def elements(self) -> list[str]:
        """The XML of each spectrum."""
        return re.split(r"<spectrum[\s>]", self.spectra)[1:]

    def document(self) -> str:
        list_tag = re.sub(r"""count=["']\d*["']""", 'count="0"', self.list_tag)  # or room for all is reserved
        start = '<?xml version="1.0" encoding="UTF-8"?>'
        return f"{start}{self.header}{list_tag}{self.spectra}</spectrumList></run></mzML>"


def read_parts(path: Path) -> Iterator[Part]:
    with open_text(path) as stream:

        def extended(text: str) -> str:
            if len(text) > _MAX_ELEMENT:
                raise InputError(f"has a header or a spectrum of over {_MAX_ELEMENT:,} characters", path)
            if more := stream.read(PART_SIZE):
                return text + more
            raise InputError("is cut short: it does not end as mzML does; copy it again", path)

        text = ""
        while not ((root := _ROOT.search(text)) and (tag := _LIST_OR_END.search(text, root.end()))):
            text = extended(text)
        header, text = text[root.start() : tag.start()], text[tag.end() :]
        if tag[1] == "spectrumList" and not tag[0].endswith("/>"):
            while (end := text.find("</spectrumList")) < 0:
                spectra, spectrum_end, text = text.rpartition(_SPECTRUM_END)
                if spectra:
                    yield Part(header, tag[0], spectra + spectrum_end)
                text = extended(text)
            yield Part(header, tag[0], text[:end])
        while "</mzML>" not in text:
            text = extended(text[-len("</mzML>") :])
