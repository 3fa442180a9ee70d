"""Build the search space: in memory if it fits, and otherwise, or to share it, on disk."""

from pathlib import Path
from typing import NamedTuple

from ionsearch.core.journal import Journal
from ionsearch.core.machine import available_cores, memory_limit
from ionsearch.database.digest import Digest
from ionsearch.database.index import PeptideIndex, index_slices
from ionsearch.database.known_forms import KnownForms
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import Proteome, build_proteome, sequon_marks
from ionsearch.formats.store.saved_index import read_index, write_index
from ionsearch.formats.store.work import fingerprint
from ionsearch.matching.peptides.space import Chemistry, SearchSpace, tag_digits
from ionsearch.settings import parse_bytes

# The two shares are guesses. The bytes follow from the arrays of a row and its two tag lists.
DEFAULT_MEMORY_SHARE = 0.75  # of what the process may use
INDEX_SHARE = 0.5  # of that; the rest is for the proteins' text, the spectra and the candidates
BYTES_A_ROW = {"closed": 8, "open": 52}  # at the peak of building


class IndexOptions(NamedTuple):
    closed: bool = False
    max_memory: str | None = None
    threads: int = 0
    folder: Path | None = None  # to keep it in, for other searches or workers
    marks_sequons: bool = False


def build_space(
    proteins: Proteins,
    known: KnownForms,
    chemistry: Chemistry,
    options: IndexOptions,
    work: Path,
    journal: Journal,
) -> tuple[SearchSpace, Proteome, list[Path]]:
    """The space, the proteins that it was cut from, and the folders of its indexes if they have any."""
    plain = build_proteome(known.beside(proteins), chemistry.enzyme)
    proteome = known.written_into(plain, chemistry.alphabet)
    if options.marks_sequons:
        proteome = proteome._replace(marks=proteome.marks | sequon_marks(plain))
    memory = parse_bytes(options.max_memory) if options.max_memory else DEFAULT_MEMORY_SHARE * memory_limit()
    built = [
        _index(proteome, one, options, memory / len(chemistry.channels), work) for one in chemistry.channels
    ]
    light, *heavier = (index for index, _ in built)
    if len(light.slices) > 1:
        journal.notice(
            f"The index is larger than max_memory allows, so it is searched from disk in {len(light.slices)} "
            "slices. That is slower, and gives the same result."
        )
    return SearchSpace(chemistry, light, tuple(heavier)), plain, [folder for _, folder in built if folder]


def _index(
    proteome: Proteome, chemistry: Chemistry, options: IndexOptions, memory: float, work: Path
) -> tuple[PeptideIndex, Path | None]:
    """Of one channel."""
    most_rows = int(INDEX_SHARE * memory / BYTES_A_ROW["closed" if options.closed else "open"])
    rows_a_slice = most_rows // (options.threads or available_cores())

    folder = index = None
    if options.folder:
        folder = options.folder.absolute() / _name(proteome, chemistry, options, memory)
        index = read_index(folder)
    if index is None:
        digest = Digest(proteome, chemistry.alphabet.table, chemistry.rules, most_rows, rows_a_slice)
        digits = None if options.closed else tag_digits(chemistry.alphabet)
        slices = index_slices(digest, digits, options.threads)
        if folder is None and not digest.is_sliced:
            index = PeptideIndex(digest.peptides, [next(slices).itself])
        else:
            folder = folder or work / _name(proteome, chemistry, options, memory)
            index = write_index(folder, digest.peptides, slices)
    return index, folder


def _name(proteome: Proteome, chemistry: Chemistry, options: IndexOptions, memory: float) -> str:
    described = proteome.text, proteome.marks, chemistry.alphabet.table, chemistry.rules
    return f"index-{fingerprint(*described, options.closed, options.max_memory and memory)}"
