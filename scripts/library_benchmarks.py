"""Two checks on real library spectra, whose peptides are added to the human database.

chimeras   mix 1 to 10 other spectra into each, and count the first peptides that are still found
phosphate  search the real phosphopeptides without declaring the phosphate, and count the right sites
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import ionsearch
from ionsearch.chemistry.masses import PROTON, formula_mass
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.library import read_library
from ionsearch.predict.library import Annotated

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
PHOSPHATE = formula_mass("HPO3")
MIXED_SPECTRA, MOST_OTHERS = 300, 10


def is_searchable(spectrum: Annotated, *extra: float) -> bool:
    """Tryptic, with only the default modifications and those in `extra`."""
    peptide, usual = spectrum.peptide, {"C": [57.021], "M": [0, 15.995]}
    pairs = zip(peptide, spectrum.shifts, strict=True)
    is_usual = all(np.isclose(shift, [*usual.get(one, [0]), *extra], atol=0.01).any() for one, shift in pairs)
    return is_usual and 7 <= len(peptide) <= 30 and peptide[-1] in "KR" and sum(map(peptide.count, "KR")) <= 3


def mgf_entry(title: int, first: Annotated, others: list[Annotated]) -> str:
    """Each of the others brings as much intensity as the first has."""
    peaks = sorted(
        peak
        for one in [first, *others]
        for peak in zip(one.mz, one.intensity * (first.intensity.sum() / one.intensity.sum()), strict=True)
    )
    head = (
        f"TITLE={title}\nPEPMASS={first.precursor_mass / first.charge + PROTON:.5f}\nCHARGE={first.charge}+"
    )
    return "\n".join(["BEGIN IONS", head, *(f"{mz:.5f} {height:.6g}" for mz, height in peaks), "END IONS\n"])


def search(runs: dict[str, list[str]], known: list[Annotated]) -> pl.DataFrame:
    """The accepted PSMs that have their spectrum's own peptide."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for run, entries in runs.items():
            (folder / f"{run}.mgf").write_text("".join(entries))
        (folder / "known.fasta").write_text(
            "".join(f">known{n}\nK{one.peptide}\n" for n, one in enumerate(known))
        )
        fasta = [DATA / "fasta/human.fasta.gz", folder / "known.fasta"]
        psms = ionsearch.search(sorted(folder.glob("*.mgf")), fasta).psms
    own = pl.Series([one.peptide for one in known])[psms["spectrum_id"].cast(int)]
    return psms.filter(psms["peptide"].str.replace_all("I", "L") == own.str.replace_all("I", "L"))


def chimeras(plot: Path) -> None:
    rng = np.random.default_rng(0)
    library = list(filter(is_searchable, read_library(DATA / "library/test.mgf.gz", Journal())))
    library = [library[place] for place in rng.permutation(len(library))]
    firsts, rest = library[:MIXED_SPECTRA], library[MIXED_SPECTRA:]
    levels = range(MOST_OTHERS + 1)
    runs = {
        str(count): [
            mgf_entry(title, first, [rest[place] for place in rng.choice(len(rest), count, replace=False)])
            for title, first in enumerate(firsts)
        ]
        for count in levels
    }
    found = search(runs, library)
    curves = {
        label: [100 * rows.filter(run=str(count)).height / len(firsts) for count in levels]
        for label, rows in [("at any rank", found), ("at rank 1", found.filter(rank=1))]
    }
    for label, shares in {"others mixed in": levels, **curves}.items():
        print(f"| {label} |", *(f"{share:.0f} |" for share in shares))
    draw(curves, plot)


def draw(curves: dict[str, list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(5.5, 3.2), layout="constrained").subplots()
    for label, shares in curves.items():
        axes.plot(shares, marker="o", label=label)
    axes.set(xlabel="other spectra mixed in (simulated)", ylabel="first peptides found (%)", ylim=(0, 102))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    axes.figure.savefig(path, dpi=110)


def phosphate() -> None:
    """They are searched among plain library spectra, so that there is enough to set an error rate by."""
    for name in "test", "train":
        library = read_library(DATA / f"library/{name}.mgf.gz", Journal())
        sites = [np.flatnonzero(np.isclose(one.shifts, PHOSPHATE, atol=0.01)) + 1 for one in library]
        marked = {title: int(site[0]) for title, site in enumerate(sites) if len(site) == 1}
        plain = [title for title, one in enumerate(library) if is_searchable(one)][:500]
        found = search({name: [mgf_entry(title, library[title], []) for title in [*marked, *plain]]}, library)
        given = found.filter(modification="Phospho").select(
            pl.col("spectrum_id").cast(int), "modification_site"
        )
        right = sum(marked.get(title) == site for title, site in given.iter_rows())
        print(f"{name}.mgf.gz: {right} of {len(marked)} with the source's site")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["chimeras", "phosphate"])
    chimeras(ROOT / "docs/chimeras.png") if parser.parse_args().what == "chimeras" else phosphate()
