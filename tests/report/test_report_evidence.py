"""The evidence for each modification, on PSMs of every kind whose answers are known."""

import re
import shutil
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from ideal import fragments

import ionsearch
from ionsearch import SearchSettings
from ionsearch.chemistry.placed import is_sure
from ionsearch.formats.exports import Exportable
from ionsearch.matching.scoring.fragments import NO_PEAK, SERIES
from ionsearch.report.search import search_report
from ionsearch.spectra.batch import PeakLists
from ionsearch.workflows.results.exhibits import annotated

PHOSPHO, METHYL, OXIDATION = 79.966331, 14.01565, 15.994915


def psm(peptidoform, minutes, name=None, mass=None, site=None, q_value=0.001, variable=0.0, ppm=0.0, **other):
    peptide = re.sub(r"\[.*?\]|\{.*?\}", "", peptidoform)
    return {
        **{"peptide": peptide, "peptidoform": peptidoform, "peptide_hash": len(peptide), "run": "run"},
        **{"rt": 60.0 * minutes, "score": 10.0, "match_type": "modified" if mass else "exact"},
        **{"observed_mass": 1000 + variable + (mass or 0), "mass_shift": mass or 0.0, "error": ppm / 1000},
        **{"modification": name, "modification_mass": mass, "modification_site": site},
        **{"modification_residue": site and peptide[site - 1], "modification_q_value": mass and q_value},
        **{"second_modification": None, "site_probability": site and 1.0},
    } | other


PSMS = [
    psm("SAMPLETK", 10),
    psm("SAMPLETK", 50, run="other"),
    psm("SAM[Oxidation]PLETK", 5, variable=OXIDATION),
    psm("S[Phospho]AMPLETK", 12, "Phospho", PHOSPHO, 1, ppm=2),
    psm("SAM[Oxidation]PLET[Phospho]K", 8, "Phospho", PHOSPHO, 7, variable=OXIDATION, ppm=np.nan, score=20.0),
    psm("SAMPLET[Phospho]K", 40, "Phospho", PHOSPHO, 7, q_value=0.2, ppm=9, score=30.0),
    psm("GGE[Methyl]AAE[Methyl]GGR", 20, "Methyl", METHYL, 3, second_modification="Methyl@6"),
    psm("{Sulfo}{+97.9624}GGYAAEGGAR", 20, "Sulfo", 79.9568, q_value=0.3, second_modification="+97.9624"),
    psm("{+50.1234}GGYAAEGGAAR", 20, None, 50.1234, ppm=np.nan, match_type="unnamed"),
]


@pytest.fixture(scope="module")
def psms(simulated):
    own = pl.DataFrame(PSMS)
    rest = simulated.psms.filter(match_type="exact", is_decoy=False).head(1).drop(own.columns, strict=False)
    return own.join(rest, how="cross").with_columns(
        accepted=True, is_sure=is_sure(0.01), precursor_drift_ppm=0.0, predicted_rt=1.0
    )


def ideal_spectra(psms, simulated):
    mz = [np.sort(np.concatenate(fragments(form.rpartition("}")[2]))) for form in psms["peptidoform"]]
    peaks = PeakLists.from_arrays(mz, [np.ones(len(one)) for one in mz])
    runs = [simulated.result.summary["runs"][0] | {"run": run} for run in ("run", "other")]
    return annotated(psms, peaks, SearchSettings(), runs)


def write_page(psms, simulated, path, has_peaks=True):
    found = Exportable(None, (), psms, psms, None, SearchSettings(), {}, simulated.result.summary)
    annotate = (lambda shown: ideal_spectra(shown, simulated)) if has_peaks else None
    path.write_text(search_report(found, annotate), "utf-8")
    return path


def listed(page):
    rows = page.locator("#modifications tbody tr").all_inner_texts()
    return {name: cells for name, *cells in (row.split("\t") for row in rows)}


def test_each_modification_has_its_evidence_and_the_unsure_are_apart(psms, simulated, browse, tmp_path):
    with browse(write_page(psms, simulated, tmp_path / "report.html")) as page:
        assert listed(page) == {
            "Phospho": ["+79.9663", "2", "1", "1", "0.001", "T:1, S:1", "+1.9 (n = 1)", "+2.5 (n = 2)"],
            "Methyl": ["+14.0157", "1", "0", "1", "0.001", "E:2", "+0.0 (n = 1)", "only in pairs"],
            "unnamed +50.12": [
                *("+50.1234", "1", "0", "1", "0.001", "labile:1", "mass is fitted", "no plain peptide")
            ],
        }
        shifts = page.evaluate("document.getElementById('minutes').data")
        assert {trace["name"]: trace["x"] for trace in shifts} == {"sure": [2, 3], "unsure": [30]}
        assert "SAM[Oxidation]PLET[Phospho]K" in page.inner_text("#modifications .peptidoform")
        assert "44%\nof PSMs unexpectedly modified (2 more unsure)" in page.inner_text(".tiles")
        stems = page.evaluate("document.querySelector('.chart').data")
        assert [trace["y"] for trace in stems] == [[2, 1], [1], [-1, -1, -1]]

        page.click("#modifications td:text('Methyl')")
        assert page.locator("#modifications .changed").all_inner_texts() == ["E", "E"]
        page.click("#unsure")
        assert list(listed(page)) == ["Sulfo", "unnamed +97.96"]
        assert "modification q-value 0.3 (unsure)" in page.inner_text("#modifications .details")
        page.fill("#psms .filter", "unsure sulfo")
        assert "Sulfo and +97.9624\t0.3\t" in page.inner_text("#psms tbody")


def test_a_result_with_no_q_values_of_names_claims_none(psms, simulated, browse, tmp_path):
    older = psms.drop("error", "observed_mass", "predicted_rt").with_columns(
        modification_q_value=pl.lit(None, pl.Float64), is_sure=True
    )
    with browse(write_page(older, simulated, tmp_path / "report.html", has_peaks=False)) as page:
        text = page.inner_text("main")
    assert "The 6 PSMs with an unexpected modification" in text
    assert "sure" not in text and "Its q-value" not in text


def test_ions_carry_either_of_two_modifications_and_no_labile_one(psms, simulated):
    ions = ideal_spectra(psms.tail(3), simulated).fragments
    ions = ions[(ions["peak"] != NO_PEAK) & (ions["series"] == SERIES.index("y"))]
    assert np.bincount(ions["match"]).tolist() == [8, 9, 10]
    shifted = ions[ions["is_shifted"]]
    assert sorted(shifted[["match", "number"]].tolist()) == [(0, number) for number in range(4, 9)]


def test_plot_gives_the_q_value_of_the_name_if_there_is_one(simulated, tmp_path):
    out = shutil.copytree(simulated.out, tmp_path / "out")

    def words(psms):
        psms.write_csv(out / "psms.tsv", separator="\t")
        picture = ionsearch.plot(out, simulated.title, out=tmp_path / "a.svg")
        return "".join(ElementTree.parse(picture).getroot().itertext())

    assert "modification q-value 0.2, UNSURE" in words(simulated.psms.with_columns(modification_q_value=0.2))
    sure = words(simulated.psms.with_columns(modification_q_value=0.002))
    assert "modification q-value 0.002" in sure and "UNSURE" not in sure
    assert "modification q-value" not in words(simulated.psms.drop("modification_q_value"))


def test_where_no_name_is_sure_the_page_opens_on_the_unsure(psms, simulated, browse, tmp_path):
    unsure = psms.filter(pl.col("modification").is_null() | ~pl.col("is_sure")).head(-1)
    with browse(write_page(unsure, simulated, tmp_path / "report.html")) as page:
        assert page.is_disabled("#found") and page.is_checked("#unsure")
        assert listed(page)["Phospho"][-1] == "+30.0 (n = 1)"
        assert "Modifications by residue" not in page.locator("h2").all_inner_texts()
