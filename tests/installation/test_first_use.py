"""From mzML to quantities, as in a container: no home, an ASCII locale, and paths that are not ASCII.

`make lowest` runs this with the lowest version of each dependency.
"""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from mzml_documents import CENTROID, CHARGE, SELECTED_MZ, cv, document, scan
from pyteomics import mgf

from ionsearch.chemistry.masses import ISOTOPE_STEP
from ionsearch.evaluation.simulation import Plant, simulate
from ionsearch.formats import exports
from ionsearch.formats.spectra.mzml_fast import FastReader
from ionsearch.formats.spectra.mzml_parts import read_parts

PLANTS = Plant("unmodified", 200), Plant("Phospho", 30, "modified", 79.96633, "ST"), Plant("noise", 30, None)
FAST, GENERAL = "fast µ", "general 试料"
# A user that the system does not know has no home to look up.
LAUNCHER = """
import sys
if sys.platform != "win32":
    import pwd
    pwd.getpwuid = {}.__getitem__
from ionsearch.cli import main
sys.exit(main())
"""


def ionsearch(folder, *arguments):
    homes = "HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"
    environment = {name: value for name, value in os.environ.items() if name not in homes}
    environment |= {"LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    command = [sys.executable, "-c", LAUNCHER, *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done


def as_profile(mz, heights):
    steps = np.arange(-3, 4)
    mz, heights = (mz[:, None] + 0.001 * steps).ravel(), (heights[:, None] * np.exp(-0.5 * steps**2)).ravel()
    return mz[mz.argsort()], heights[mz.argsort()]


def scans_of(spectra, is_profile):
    """Each MS2 scan lies amid MS1 scans in which its precursor rises and falls."""
    for number, spectrum in enumerate(spectra):
        (precursor, _), [charge] = spectrum["params"]["pepmass"], spectrum["params"]["charge"]
        isotopes = precursor + np.arange(3) * ISOTOPE_STEP / charge
        for step, height in enumerate([1, 5, 10, None, 5, 1]):
            name, seconds = f"scan={6 * number + step + 1}", 12 * number + 2 * step
            if height:
                yield scan(name, 1, isotopes, height * np.array([1e5, 7e4, 3e4]), seconds)
                continue
            peaks = spectrum["m/z array"], spectrum["intensity array"]
            xml = scan(name, 2, *(as_profile(*peaks) if is_profile else peaks), seconds, precursor)
            xml = xml.replace(cv(SELECTED_MZ, 500.25), cv(SELECTED_MZ, precursor))
            xml = xml.replace(cv(CHARGE, 2), cv(CHARGE, int(charge)))
            # Without the word "profile", only pyopenms can tell.
            yield xml.replace(cv(CENTROID), "") if is_profile else xml


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("first_use") / "钟传 [é] 100%").mkdir()
    sample = simulate(PLANTS, proteins=40)
    (folder / "db.fasta").write_text(sample.fasta)
    (folder / "run.mgf").write_text(sample.mgf)
    with mgf.MGF(str(folder / "run.mgf")) as reader:
        spectra = list(reader)
    runs = [folder / f"{name}.mzML" for name in (FAST, GENERAL)]
    for run in runs:
        run.write_text(document(*scans_of(spectra, run.stem == GENERAL)))
    flags = [f"--export={name}" for name in exports.NAMES]
    out = folder / "résultats"
    ionsearch(
        folder, "search", *runs, "--fasta", folder / "db.fasta", "--model=xgboost", *flags, "--out", out
    )
    psms = pl.read_csv((out / "psms.tsv").read_bytes(), separator="\t")
    return SimpleNamespace(folder=folder, runs=runs, out=out, psms=psms)


def test_one_run_goes_to_each_reader(study):
    fast, general = (
        {FastReader(lambda *_: False).read_part(part) is not None for part in read_parts(run)}
        for run in study.runs
    )
    assert (fast, general) == ({True}, {False})


@pytest.mark.parametrize("run", [FAST, GENERAL])
def test_the_search_finds_what_was_planted(study, run):
    psms = study.psms.filter(run=run)
    assert psms.filter(match_type="exact").height >= 195
    assert psms["peptidoform"].str.contains("Phospho").sum() >= 28


def test_the_report_and_the_exports_are_written(study):
    names = {
        name.format(run=FAST) for one in exports.chosen_exports(exports.NAMES, True) for name in one.files
    }
    assert [name for name in names if not (study.out / name).stat().st_size] == []
    assert "Phospho" in (study.out / "report.html").read_text("utf-8")


def test_runs_with_the_same_ms1_give_the_same_quantities(study):
    ionsearch(study.folder, "quantify", study.out)
    peptides = pl.read_csv((study.out / "peptide_quant.tsv").read_bytes(), separator="\t")
    ratios = (peptides[FAST] / peptides[GENERAL]).drop_nulls()
    assert len(ratios) >= 180
    assert ratios.median() == pytest.approx(1, abs=0.01)


def test_a_spectrum_is_plotted(study):
    scan_id, picture = study.psms.filter(run=GENERAL)["spectrum_id"][0], study.folder / "spectrum.png"
    ionsearch(study.folder, "plot", study.out, scan_id, "--run", GENERAL, "--out", picture)
    assert picture.read_bytes().startswith(b"\x89PNG")
