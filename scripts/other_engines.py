"""Run Comet and X!Tandem with the settings of a closed ionsearch search, for the tests and benchmarks."""

import re
import subprocess
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

from ionsearch.core.journal import Journal
from ionsearch.formats.spectra.runs import find_runs, read_spectra
from ionsearch.spectra.batch import MAX_CHARGE

PROGRAMS = ("comet-ms", "tandem")

COMET_SETTINGS = {
    "search_enzyme_number": 2,  # trypsin, before proline too
    "peptide_length_range": "7 30",
    "max_variable_mods_in_peptide": 2,
    "clip_nterm_methionine": 1,
    "fragment_bin_tol": 0.02,
    "fragment_bin_offset": 0.0,
    "theoretical_fragment_ions": 0,
    "num_output_lines": 3,
    "output_percolatorfile": 1,
    "num_threads": 1,
}
TANDEM_SETTINGS = {
    "protein, taxon": "all",
    "protein, cleavage site": "[RK]|[X]",
    "scoring, maximum missed cleavage sites": 2,
    "scoring, minimum ion count": 4,
    "scoring, b ions": "yes",
    "scoring, y ions": "yes",
    "residue, modification mass": "57.021464@C",
    "residue, potential modification mass": "15.994915@M",
    "spectrum, parent monoisotopic mass error plus": 20,
    "spectrum, parent monoisotopic mass error minus": 20,
    "spectrum, parent monoisotopic mass error units": "ppm",
    "spectrum, parent monoisotopic mass isotope error": "yes",
    "spectrum, fragment monoisotopic mass error": 20,
    "spectrum, fragment monoisotopic mass error units": "ppm",
    "spectrum, maximum parent charge": 6,
    "spectrum, total peaks": 100,
    "spectrum, dynamic range": 100,
    "spectrum, use noise suppression": "no",
    "spectrum, threads": 1,
    "refine": "no",  # a second pass over the proteins found so far would favour targets
    "output, results": "all",
    "output, maximum valid expectation value": 1000,
    "output, spectra": "yes",
    "output, proteins": "yes",
    "output, path hashing": "no",
}


def as_mgf(spectra: Path, folder: Path) -> Path:
    """Debian's Comet reads no mzML without an index, and its X!Tandem none that is compressed."""
    (run,) = find_runs([spectra])
    with (path := folder / f"{run.name}.mgf").open("w", encoding="utf-8") as file:
        for batch in read_spectra(run, Journal()):
            for index, title in enumerate(batch.spectrum_id):
                file.write(f"BEGIN IONS\nTITLE={title}\nPEPMASS={batch.precursor_mz[index]:.6f}\n")
                if charges := [f"{z}+" for z in range(1, MAX_CHARGE) if batch.charges[index] >> z & 1]:
                    file.write(f"CHARGE={' and '.join(charges)}\n")
                if batch.scan[index] >= 0:
                    file.write(f"SCANS={batch.scan[index]}\n")
                own = slice(*batch.peaks.offsets[index : index + 2])
                peaks = zip(batch.peaks.mz[own], batch.peaks.intensity[own], strict=True)
                file.writelines(f"{mz:.5f} {intensity:.2f}\n" for mz, intensity in peaks)
                file.write("END IONS\n")
    return path


def comet(mgf: Path, fasta: Path, folder: Path, **changes: object) -> Path:
    """Returns the pepXML; a PIN file lies beside it."""
    _run(["comet-ms", "-p"], folder, "comet.params.new")
    text = (folder / "comet.params.new").read_text()
    for name, value in {**COMET_SETTINGS, "database_name": fasta.resolve(), **changes}.items():
        old = re.search(rf"^{name} =.*", text, re.M)
        text = text.replace(old[0], f"{name} = {value}")
    (folder / "comet.params").write_text(text)
    return _run(["comet-ms", f"-N{mgf.stem}", str(mgf.resolve())], folder, f"{mgf.stem}.pep.xml")


def tandem(mgf: Path, fasta: Path, folder: Path) -> Path:
    database = f'<file format="peptide" URL={quoteattr(str(fasta.resolve()))}/>'
    (folder / "taxonomy.xml").write_text(f'<bioml><taxon label="all">{database}</taxon></bioml>')
    files = {
        "list path, taxonomy information": "taxonomy.xml",
        "spectrum, path": mgf.resolve(),
        "output, path": f"{mgf.stem}.t.xml",
    }
    notes = "".join(
        f'<note type="input" label="{name}">{escape(str(value))}</note>\n'
        for name, value in (TANDEM_SETTINGS | files).items()
    )
    (folder / "input.xml").write_text(f'<?xml version="1.0"?>\n<bioml>\n{notes}</bioml>\n')
    return _run(["tandem", "input.xml"], folder, f"{mgf.stem}.t.xml")


def _run(command: list[str], folder: Path, output: str) -> Path:
    """Neither program's exit code tells whether it worked."""
    (folder / output).unlink(missing_ok=True)
    done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if not (folder / output).exists() or done.returncode < 0:
        raise RuntimeError(f"{command[0]} failed:\n{(done.stdout + done.stderr).decode(errors='replace')}")
    return folder / output
