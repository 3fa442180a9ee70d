"""Which rows of a design are one biological replicate."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.design_rows import Row, is_stated, notice_rows


def with_replicates(rows: list[Row], path: Path, journal: Journal) -> list[Row]:
    """The rows, each with a replicate. Those that share it and their condition are one biological sample."""
    rows = _with_subjects(rows, path, journal)
    subjects = {(row.condition, row.subject) for row in rows}
    others = [row for row in rows if not row.subject]
    named = (_from_sdrf if rows[0].source is not None else _from_table)(others, path, journal)
    names = {row.line: row.subject for row in rows} | {
        row.line: name + " (no subject)" * ((row.condition, name) in subjects)
        for row, name in zip(others, named, strict=True)
    }
    rows = [row._replace(replicate=names[row.line]) for row in rows]
    firsts: dict[tuple, int] = {}
    again = [
        row.line
        for row in rows
        if firsts.setdefault((row.condition, row.replicate, row.fraction, row.technical_replicate), row.line)
        != row.line
    ]
    what = "the sample of an earlier row is named again, so this is a technical replicate"
    notice_rows(journal, path, again, f"{what}; if it is another sample, give it a replicate of its own")
    return rows


def _with_subjects(rows: list[Row], path: Path, journal: Journal) -> list[Row]:
    subjects = {row.subject for row in rows}
    if len(subjects) == 1 and None not in subjects and rows[0].replicate is not None:
        journal.notice(f"{path.name}: every row has the same subject, so that column is not used.")
        return [row._replace(subject=None) for row in rows]
    firsts: dict[tuple, str | None] = {}
    merged = [
        row.line
        for row in rows
        if row.subject and firsts.setdefault((row.condition, row.subject), row.replicate) != row.replicate
    ]
    notice_rows(
        journal, path, merged, "a subject's replicates in one condition are averaged, and count as one"
    )
    return rows


def _from_table(rows: Sequence[Row], path: Path, journal: Journal) -> list[str]:
    has_parts = len({(row.fraction, row.technical_replicate) for row in rows}) > 1
    names, numbers = [], Counter[str]()
    for row in rows:
        if row.replicate == "" or (row.replicate is None and has_parts):
            cure = "name the biological one, which its fractions and technical replicates share"
            raise InputError(f"has no replicate; {cure}", path, row.line)
        numbers[row.condition] += 1
        names.append(row.replicate or str(numbers[row.condition]))
    if rows and rows[0].replicate is None:
        notice_rows(journal, path, [row.line for row in rows], "no replicate is named, so each row is one")
    return names


def _from_sdrf(rows: Sequence[Row], path: Path, journal: Journal) -> list[str]:
    """The biological replicate; but many files write 1 for every patient, or nothing."""
    is_numbered = len({row.replicate for row in rows if is_stated(row.replicate)}) > 1
    unnumbered = defaultdict(list)
    for row in rows:
        if not (is_numbered and is_stated(row.replicate)):
            unnumbered[row.condition].append(row)
    names, guessed, joined = {row.line: row.replicate or "1" for row in rows}, [], []
    for own in unnumbered.values():
        is_unstated = not any(is_stated(row.replicate) for row in own)
        if _are_sources_samples(own) or (is_unstated and len({row.source for row in own}) == 1):
            for row in own:
                if not row.source:
                    raise InputError("has no replicate and no source name", path, row.line)
                names[row.line] = row.source
            guessed += [row.line for row in own]
        elif is_unstated:
            joined += [row.line for row in own]
    what = "only source name tells the samples apart, so each is taken as a biological replicate"
    notice_rows(
        journal, path, guessed, f"{what}; if they are technical ones, number comment[technical replicate]"
    )
    notice_rows(
        journal, path, joined, "no biological replicate is stated, so each condition is taken to have one"
    )
    return [names[row.line] for row in rows]


def _are_sources_samples(rows: Sequence[Row]) -> bool:
    """Not if they only name the fractions or the technical replicates of one sample."""
    sources = {row.source for row in rows}
    is_one_a_fraction = len({(row.source, row.fraction) for row in rows}) == len(sources)
    if is_one_a_fraction and len({row.fraction for row in rows}) > 1:
        return False
    measured = {(row.source, row.fraction, row.technical_replicate) for row in rows}
    return len(measured) > len({parts[1:] for parts in measured})
