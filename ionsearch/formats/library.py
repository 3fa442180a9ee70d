"""Spectral libraries: MGF with a line such as SEQ=PEPM[+15.99492]K in each spectrum."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ionsearch.chemistry.masses import PROTON, RESIDUES
from ionsearch.errors import InputError
from ionsearch.formats.text import open_text
from ionsearch.journal import Journal
from ionsearch.predict.library import Annotated
from ionsearch.spectra.batch import MAX_CHARGE

_RESIDUE = re.compile(rf"([{RESIDUES}])(?:\[([+-]\d+\.?\d*)\])?")
_PEPTIDE = re.compile(rf"(?:{_RESIDUE.pattern}){{2,}}")


def read_library(path: Path, journal: Journal) -> list[Annotated]:
    """The usable spectra; the others are counted in the journal."""
    from pyteomics import mgf
    from pyteomics.auxiliary import PyteomicsError

    spectra = []
    try:
        with open_text(path) as text:
            for entry in mgf.MGF(text, convert_arrays=1, read_charges=False):
                if entry is None:
                    raise InputError("the last spectrum has no END IONS; the file may be cut short", path)
                spectrum = _annotated(entry)
                if isinstance(spectrum, str):
                    journal.skip(path.name, spectrum)
                else:
                    spectra.append(spectrum)
    except InputError:
        raise
    except (ValueError, PyteomicsError) as error:
        cause = getattr(error, "message", error)
        raise InputError(f"cannot be read as an MGF library: {cause}", path) from None
    if not spectra:
        raise InputError("holds no usable spectrum; each needs PEPMASS, CHARGE and SEQ=PEPM[+15.995]K", path)
    return spectra


def _annotated(entry: dict[str, Any]) -> Annotated | str:
    """The spectrum, or the reason why it cannot be used."""
    fields, mz, intensity = entry["params"], entry["m/z array"], entry["intensity array"]
    if not _PEPTIDE.fullmatch(fields.get("seq", "")):
        return "spectra without a readable SEQ"
    charges, precursor_mz = fields.get("charge") or [], fields.get("pepmass", [0])[0] or 0
    if len(charges) != 1 or not 0 < charges[0] <= MAX_CHARGE or not PROTON < precursor_mz < np.inf:
        return "spectra without one precursor m/z and one positive charge"
    if len(mz) != len(intensity):
        return "spectra with a peak that has no intensity"
    kept = np.flatnonzero((mz > 0) & (intensity > 0) & np.isfinite(mz + intensity))
    if not len(kept):
        return "spectra without peaks"
    kept = kept[np.argsort(mz[kept], kind="stable")]
    residues, shifts = zip(*_RESIDUE.findall(fields["seq"]), strict=True)
    return Annotated(
        "".join(residues),
        np.array([float(shift or 0) for shift in shifts]),
        int(charges[0]),
        (precursor_mz - PROTON) * int(charges[0]),
        mz[kept],
        intensity[kept].astype(np.float32),
    )
