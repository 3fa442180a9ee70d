"""Proteins from FASTA, and from the formats that add annotations to it."""

import re
import string
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.database.names import CONTAMINANT_MARK, DECOY_MARK
from ionsearch.database.proteins import Entry, Proteins
from ionsearch.formats.proteins import peff, uniprot
from ionsearch.formats.text import encoding_doubt, excerpt, read_text

_CONTAMINANT_FILE = re.compile(r"(?i)contam|(?<![a-z])crap")
# A longer file, such as human_and_contaminants.fasta, holds the sample too (a guess).
_MOST_CONTAMINANTS = 1000
_COMMENT = re.compile(r"\n[^\S\n]*[;#].*")
_INDENTED_HEADER = re.compile(r"\n(?:[^\S\n]|\ufeff)+>")  # joined files leave byte-order marks inside
# A spreadsheet quotes a whole line that holds a comma, and a script may quote what follows the >.
_QUOTED_HEADER = re.compile(r'\n(?:">|>")(.*)"[^\S\n]*(?=\n|\Z)')
_NOT_RESIDUE = re.compile(r"[^A-Za-z*\s]")
# Upper case for residues, and a zero for all else.
_RESIDUES = bytes(ord(c.upper()) if c in string.ascii_letters + "*" else 0 for c in map(chr, range(256)))
_MARKS = {
    # A digit inside a word is an error, as it may be a header that lost its >.
    "numbers beside the residues, ignored": re.compile(r"(?<!\S)[0-9]+(?!\S)"),
    "gaps, closed and not counted in positions": re.compile("[-.]"),
}
_KNOWN_LETTERS = RESIDUES.encode()
_ODD_LETTERS = {
    "*": "stops inside a protein, read as the end of one chain and the start of the next",
    "XBZ": "letters X, B and Z, whose peptides are not searched",
    "J": "letters J, read as L",
}
_START_SIZE = 1 << 16
_MIN_NUCLEOTIDES = 30  # fewer letters may be a peptide that happens to be rich in A, C, G and T (a guess)


def read_proteins(paths: Iterable[str | PathLike[str]], journal: Journal, decoy_prefix: str = "") -> Proteins:
    """The targets of all the files, in order. An entry that repeats both name and sequence is kept once."""
    unique: dict[tuple[str, str], Entry] = {}
    files: dict[tuple[str, str], str] = {}
    contaminants: set[str] = set()
    for path in map(Path, paths):
        targets = _read_targets(path, journal, decoy_prefix)
        if _are_contaminants(targets, path):
            contaminants.update(entry.name for entry in targets)
        for entry in targets:
            first = unique.setdefault(key := (entry.name, entry.sequence), entry)
            if entry.features:
                files.setdefault(key, path.name)
            if first is not entry:
                unique[key] = first._replace(features=first.features + entry.features)
                journal.skip(path.name, "exact repeats of a protein", 1, entry.place)
        journal.tell(path.name)
    if not unique:
        raise InputError("no FASTA file was given")
    names, sequences, descriptions, features, _ = map(list, zip(*unique.values(), strict=True))
    known = {protein: own for protein, own in enumerate(features) if own}
    origins = {protein: files[names[protein], sequences[protein]] for protein in known}
    proteins = Proteins(names, sequences, descriptions, frozenset(contaminants), known, origins)
    for what, values in ("name", proteins.names), ("sequence", proteins.sequences):
        if repeats := len(values) - len(set(values)):
            example = proteins.names[values.index(Counter(values).most_common(1)[0][0])]
            journal.notice(
                f"The FASTA repeats a protein's {what} {repeats:,} times, as for {example}; all are kept."
            )
    return proteins


def is_decoy_name(name: str, decoy_prefix: str = "") -> bool:
    return bool(DECOY_MARK.search(name) or (decoy_prefix and name.startswith(decoy_prefix)))


def write_fasta(path: Path, entries: Iterable[tuple[str, str]]) -> None:
    """Headers and sequences, to a new file. If that fails, none is left."""
    try:
        file = path.open("x", encoding="utf-8", newline="\n")
    except FileExistsError:
        raise InputError("is there already; remove it or choose another --out", path) from None
    try:
        with file:
            file.writelines(f">{header}\n{sequence}\n" for header, sequence in entries)
    except BaseException:
        path.unlink()
        raise


def _are_contaminants(entries: Sequence[Entry], path: Path) -> bool:
    """Whether the file's name speaks for all its entries. Where some are marked, the marks decide."""
    if not _CONTAMINANT_FILE.search(path.name) or len(entries) > _MOST_CONTAMINANTS:
        return False
    return not any(re.search(CONTAMINANT_MARK, entry.name) for entry in entries)


def _read_targets(path: Path, journal: Journal, decoy_prefix: str) -> list[Entry]:
    is_xml = uniprot.looks_like(read_text(path, _START_SIZE))
    entries = (
        uniprot.read_entries(path, journal)
        if is_xml
        else list(map(peff.with_annotations, _read_entries(path, journal)))
    )
    if doubt := encoding_doubt(path):
        journal.notice(doubt)
    filled = [entry for entry in entries if entry.sequence]
    if not filled:
        raise InputError("holds no protein sequences", path)
    if _are_nucleotides(filled):
        raise InputError("holds nucleotides; translate them, or download the protein FASTA", path)
    targets = []
    for entry in entries:
        if not entry.sequence:
            journal.skip(path.name, "entries without a sequence", 1, entry.place)
        elif is_decoy_name(entry.name, decoy_prefix):
            journal.skip(path.name, "decoy proteins (the search makes its own)", 1, entry.place)
        else:
            targets.append(entry)
    if not targets:
        raise InputError("holds only decoys; give the target proteins, and check --decoy-prefix", path)
    _doubt_decoys(targets, path, journal)
    _count_oddities(targets, path, journal)
    return [
        entry._replace(name=entry.name.replace(";", ",")) if ";" in entry.name else entry for entry in targets
    ]


def _doubt_decoys(targets: Sequence[Entry], path: Path, journal: Journal) -> None:
    """Reversed and shuffled copies have the length and the residues of another entry, in another order."""
    by_length = defaultdict(set)
    for entry in targets:
        by_length[len(entry.sequence)].add(entry.sequence)

    def has_twin(sequence: str) -> bool:
        alike = (other for other in by_length[len(sequence)] if other.count("L") == sequence.count("L"))
        return any(other != sequence and sorted(other) == sorted(sequence) for other in islice(alike, 50))

    sample = targets[:: len(targets) // 20 + 1]
    if len(sample) >= 10 and 2 * sum(has_twin(entry.sequence) for entry in sample) > len(sample):
        journal.notice(
            f"{path.name} holds reversed or shuffled copies of its proteins, which are searched as targets. "
            "If they are decoys, name their mark with --decoy-prefix."
        )


def _count_oddities(targets: Sequence[Entry], path: Path, journal: Journal) -> None:
    for entry in targets:
        if ";" in entry.name:
            journal.guess(
                path.name,
                "names with a ';', which parts proteins in tables, written with ','",
                1,
                entry.place,
            )
        if odd := entry.sequence.encode().translate(None, _KNOWN_LETTERS).decode():
            for letters, remark in _ODD_LETTERS.items():
                journal.guess(path.name, remark, sum(map(odd.count, letters)), entry.place)


def _read_entries(path: Path, journal: Journal) -> Iterator[Entry]:
    text = _INDENTED_HEADER.sub("\n>", "\n" + read_text(path))
    text = _without_quotes(text, path, journal)
    preamble, *records = text.split("\n>")
    if stray := _COMMENT.sub("", preamble).strip():
        raise InputError(f"is not FASTA: it starts with {excerpt(stray)}, not with a > header", path)
    line = preamble.count("\n") + 1
    for number, record in enumerate(records):
        header, _, body = record.partition("\n")
        if not header.strip():
            journal.guess(path.name, "headers without a name, named by their number", 1, f"line {line}")
        residues = body.encode().translate(_RESIDUES, b"\n\t ")
        sequence = _without_marks(header, body, path, line, journal) if 0 in residues else residues.decode()
        name, *description = header.strip().split(maxsplit=1) or [f"unnamed_{number + 1}"]
        yield Entry(name, sequence.rstrip("*"), "".join(description), (), line)
        line += record.count("\n") + 1


def _without_quotes(text: str, path: Path, journal: Journal) -> str:
    """A quotation mark would become part of the name, and hide the mark of a decoy or a contaminant."""
    if not (first := _QUOTED_HEADER.search(text)):
        return text
    line = text.count("\n", 0, first.end())
    text, count = _QUOTED_HEADER.subn(lambda header: "\n>" + header[1].replace('""', '"'), text)
    journal.guess(path.name, "headers in quotation marks, read without them", count, f"line {line}")
    return text


def _without_marks(header: str, body: str, path: Path, line: int, journal: Journal) -> str:
    """The residues among comments, numbers and gaps. A full stop is a stop, as gffread writes it."""
    lines = _COMMENT.sub("\n", "\n" + body)

    def line_of(found: re.Match[str]) -> int:
        return line + lines.count("\n", 0, found.start())

    if "-" not in lines and ".." not in lines:  # in an alignment it is a gap
        lines = lines.replace(".", "*")
    for remark, pattern in _MARKS.items():
        if first := pattern.search(lines):
            place = f"line {line_of(first)}"
            lines, count = pattern.subn("", lines)
            journal.guess(path.name, remark, count, place)
    if odd := _NOT_RESIDUE.search(lines):
        if odd[0] == ">":
            cause = "'>' starts a header inside a line, as when files are joined that lack a last line break"
            raise InputError(
                f"{cause}; break the line there, or repeat --fasta for each file", path, line_of(odd)
            )
        raise InputError(f"{odd[0]!r} is not an amino acid; mend {excerpt(header)}", path, line_of(odd))
    return "".join(lines.split()).upper()


def _are_nucleotides(entries: Sequence[Entry]) -> bool:
    sample = "".join(entry.sequence[:1000] for entry in entries[:: len(entries) // 100 + 1])
    return len(sample) >= _MIN_NUCLEOTIDES and sum(map(sample.count, "ACGTUN")) > 0.95 * len(sample)
