"""Each channel of an isotope label has a table of shifts of its own, and a search pass uses those.

What leaves the pass is numbered through all the tables, end to end, so later steps need only one.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ionsearch.core.arrays import Records
from ionsearch.matching.peptides.shifts.records import packed, unpacked
from ionsearch.matching.peptides.shifts.table import NO_ENTRY, ShiftTable
from ionsearch.matching.scoring.known_shifts import KnownShift


def joined(tables: Sequence[ShiftTable]) -> ShiftTable:
    """It serves to look entries and their groups up, and not to search with."""
    known, sources, entries, groups = list[KnownShift](), [], list[Records](), list[Records]()
    for table in tables:
        own_entries, own_groups = table.arrays.entries.copy(), table.arrays.groups.copy()
        own_entries["group"] += sum(map(len, groups))
        own_groups["first"] += sum(map(len, entries))
        own_groups["end"] += sum(map(len, entries))
        sources.append(table.source + len(known))
        known += table.known
        entries.append(own_entries)
        groups.append(own_groups)
    arrays = tables[0].arrays._replace(entries=end_to_end(entries), groups=end_to_end(groups))
    return tables[0]._replace(known=known, source=np.concatenate(sources), arrays=arrays)


def end_to_end(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Records keep their padding, without which kernels would be compiled again."""
    return np.concatenate(parts, dtype=parts[0].dtype)


def renumbered(forms: Records, first_entry: int) -> Records:
    """The same array, for a table whose entries start there in the joined one."""
    for field in "entry", "other_entry":
        forms[field] += first_entry * (forms[field] != NO_ENTRY)
    return forms


def as_if_in(table: ShiftTable, psms: pl.DataFrame, everything: ShiftTable) -> pl.DataFrame:
    """The PSMs of all channels with one channel's entries, so that it learns its priors from them all."""
    is_real = ~table.arrays.groups["is_decoy"][table.arrays.entries["group"]]
    own = {table.entry(number).identity: number for number in np.flatnonzero(is_real).tolist()}
    forms = unpacked(psms["form"]).copy()
    is_used = forms["entry"] != NO_ENTRY
    used = forms["entry"][is_used].tolist()
    forms["entry"][is_used] = [own.get(everything.entry(number).identity, NO_ENTRY) for number in used]
    return psms.with_columns(form=pl.Series(packed(forms), dtype=pl.Binary))
