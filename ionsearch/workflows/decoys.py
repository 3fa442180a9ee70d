"""The proteins and decoys of a search as FASTA, so that other engines can be given the same."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import find_enzyme, tell_other_meanings
from ionsearch.database.proteins import Proteins
from ionsearch.database.proteome import BREAK, Proteome, build_proteome
from ionsearch.formats.proteins.fasta import read_proteins, write_fasta
from ionsearch.settings import SearchSettings
from ionsearch.workflows.paths import FilePath, FilePaths, as_paths


def decoys(
    fasta: FilePaths,
    *,
    out: FilePath,
    enzyme: str = SearchSettings.enzyme,
    decoy_prefix: str = "",
    journal: Journal | None = None,
) -> int:
    """Write the proteins and then their decoys as FASTA, so that another engine can search the same ones.

    Parameters
    ----------
    fasta : path or list of paths
        The target proteins.
    out : path
        The file to write, which must not exist yet.
    enzyme : str, default "trypsin"
        The enzyme of the search. A decoy keeps its target's cleavage sites.
    decoy_prefix : str, optional
        What marks any decoys that `fasta` already holds, if not a usual mark. Those are left out.
    journal : Journal, optional
        Receives the progress and the notices. By default, notices go to the logger `ionsearch`.

    Returns
    -------
    int
        The number of target proteins.

    Examples
    --------
    >>> targets = ionsearch.decoys("human.fasta", out="human_with_decoys.fasta")
    """
    cutter, journal = find_enzyme(enzyme), journal or Journal()
    tell_other_meanings(enzyme, journal)
    proteins = read_proteins(as_paths(fasta), journal, decoy_prefix)
    write_fasta(Path(out), with_decoys(proteins, build_proteome(proteins, cutter)))
    return len(proteins.names)


def with_decoys(proteins: Proteins, proteome: Proteome) -> Iterator[tuple[str, str]]:
    """The header and sequence of each target, then of each decoy."""
    for name, sequence, description in zip(
        proteins.names, proteins.sequences, proteins.descriptions, strict=True
    ):
        yield f"{name} {description}".rstrip(), sequence
    letters = np.frombuffer(RESIDUES.encode().ljust(BREAK, b"X") + b"*", np.uint8)
    text, offsets = letters[proteome.text].tobytes().decode(), proteome.offsets.tolist()
    for decoy in range(len(proteins.names), 2 * len(proteins.names)):
        yield proteome.name_of(decoy), text[offsets[decoy] : offsets[decoy + 1] - 1]
