import itertools
import shutil

import numpy as np
import polars as pl
import pytest
import quant_benchmark
from hypothesis import given
from hypothesis import strategies as st
from quant_benchmark import DESIGN, RUNS, simulate_study, write_fragpipe
from scipy import stats

import ionsearch
from ionsearch import InputError, QuantifySettings
from ionsearch.chemistry.placed import Declared
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.design import read_design
from ionsearch.formats.tables import read_table
from ionsearch.quant.differential import Layout, benjamini_hochberg, compare_conditions, moderate
from ionsearch.quant.features import levels_of
from ionsearch.quant.ions import with_name_q_values, with_shifts_pooled
from ionsearch.quant.rollup import max_lfq

SDRF = "source name\tassay name\tcomment[label]\tcomment[data file]\tfactor value[disease]\n" + "".join(
    f"{run[1]}\trun {run}\tAC=MS:1002038;NT=label free sample\t{run}.raw\t{run[0]}\n" for run in RUNS
)
SECTIONS = ["Replicate correlation", "Variation", "Missing values", "Principal components", "Volcano plots"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    simulate_study(folder := tmp_path_factory.mktemp("study"), 400, changed=30)
    (folder / "design.csv").write_text(DESIGN.replace(",B,", ",=<img src=x>,"))
    assert main(["quantify", str(folder), "--design", str(folder / "design.csv")]) == 0
    return folder


@pytest.mark.parametrize(
    "text",
    [
        DESIGN,
        SDRF,
        "sep=;\r\n" + DESIGN.replace(",", ";").replace("\n", ";\r\n") + ";;\r\n",
        "My study,,\n\n" + DESIGN.upper().replace("1,A", "1.mzML,A").replace("A2,", '"C:\\data\\a2.raw",'),
        "Group\tRaw file\n" + "".join(f"{run[0]}\t{run}\n" for run in RUNS),
    ],
)
def test_forms_of_one_design(tmp_path, text):
    (tmp_path / "d.txt").write_bytes(text.encode("utf-16"))
    assert read_design(tmp_path / "d.txt", RUNS, [], Journal()).rows() == [
        (run, None, *run, "1") for run in RUNS
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("B2,", "B22,", "line 6: the results have no run 'B22'; the nearest is 'B2'"),
        ("B2,", "B1,", "line 6: names the same run as line 5"),
        ("B2,B,2", "B2,,2", "line 6: has no condition"),
        ("B2,B,2\n", "", "no row for the run 'B2'"),
        ("condition", "kind", "needs the columns"),
    ],
)
def test_a_design_that_does_not_fit_names_its_row(tmp_path, old, new, cause):
    (tmp_path / "d.csv").write_text(DESIGN.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_design(tmp_path / "d.csv", RUNS, [], Journal())


def test_max_lfq_is_the_least_squares_fit_of_median_ratios():
    rng = np.random.default_rng(0)
    logs = np.where(rng.random((9, 5)) < 0.3, np.nan, rng.normal(20, 2, (9, 5)))
    pairs = list(itertools.combinations(range(5), 2))
    system = [np.eye(5)[one] - np.eye(5)[other] for one, other in pairs]
    fitted = np.linalg.lstsq(system, [np.nanmedian(logs[:, one] - logs[:, other]) for one, other in pairs])[0]
    values = max_lfq(np.column_stack([logs, np.full(9, np.nan)]))
    assert np.diff(values[:5]) == pytest.approx(np.diff(fitted)) and np.isnan(values[5])
    assert np.nansum(np.exp2(values)) == pytest.approx(np.nansum(np.exp2(logs)))


@given(st.lists(st.floats(0, 1), min_size=1))
def test_benjamini_hochberg_agrees_with_scipy(p):
    q = benjamini_hochberg(np.array([np.nan, *p]))
    assert np.isnan(q[0]) and q[1:] == pytest.approx(stats.false_discovery_control(p))


def test_one_feature_gets_students_test_and_many_recover_their_prior():
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(1, 7))
    own, same = np.arange(7), np.zeros(7, int)
    found = compare_conditions(logs, Layout(np.array([0, 0, 0, 1, 1, 1, 1]), own, own, same, same))
    assert found["t", "p_value"].row(0) == pytest.approx(stats.ttest_ind(logs[0, 3:], logs[0, :3])[:2])
    observed = 0.04 * 6 / rng.chisquare(6, 20_000) * rng.chisquare(4, 20_000) / 4
    variance, freedom = moderate(observed, np.full(20_000, 4.0), np.zeros(20_000))
    assert freedom[0] == pytest.approx(10, abs=0.5)
    assert variance == pytest.approx((6 * 0.04 + 4 * observed) / 10, rel=0.08)


def test_p_values_are_uniform_where_nothing_changes(tmp_path):
    for figures in quant_benchmark.null(tmp_path, studies=2).values():
        assert figures["KS distance"] < 0.035 and 0.03 < figures["under 0.05"] < 0.065


def test_changes_are_found_and_missing_stays_missing(study):
    tests = read_table(study / "differential.tsv").filter(pl.col("q_value") <= 0.05, level="protein")
    is_true = tests["feature"].str.slice(1).cast(int) < 30
    assert is_true.sum() >= 25 and (~is_true).sum() <= 5
    assert tests.filter(is_true)["log2_fold_change"].median() == pytest.approx(2, abs=0.15)
    peptides, given = read_table(study / "peptide_quant.tsv"), read_table(study / "A1_psm.tsv")
    assert peptides.columns == ["peptidoform", *RUNS] and peptides["A1"].has_nulls()
    assert set(peptides.drop_nulls("A1")["peptidoform"]) == set(
        given.filter(pl.col("Intensity") > 0)["Peptide"]
    )
    long = pl.read_csv(study / "msstats.csv")
    assert (
        long.height == 6 * peptides.height
        and long["Intensity"].count() == peptides[RUNS].count().sum_horizontal()[0]
    )
    assert set(long["Condition"]) == {"A", "'=<img src=x>"}


def test_a_site_is_set_against_its_protein(tmp_path):
    """The protein doubles in B, and its phosphopeptide rises eightfold."""
    for run in RUNS:
        noise, is_b = 1 + int(run[1]) / 100, run[0] == "B"
        table = {
            "Spectrum": [f"{run}.{scan}.{scan}.2" for scan in (1, 2, 3)],
            "Peptide": ["PEPTIDEK", "ELVISK", "SAMPLESK"],
            "Assigned Modifications": [None, None, "7S(79.9663)"],
            "Protein": "P",
            "Protein Start": [1, 9, 15],
            "Intensity": [100.0 * 2**is_b, 300.0 * 2**is_b, 10.0 * 8**is_b * noise],
        }
        write_fragpipe(pl.DataFrame(table), tmp_path / f"{run}_psm.tsv")
    (tmp_path / "d.csv").write_text(DESIGN)
    result = ionsearch.quantify(tmp_path, QuantifySettings(normalise=False), design=tmp_path / "d.csv")
    changes = result.differential.filter(pl.col("level").str.starts_with("site"))
    assert changes["feature"].to_list() == ["P:S21[Phospho]"] * 2
    assert dict(changes["level", "log2_fold_change"].rows()) == pytest.approx(
        {"site": 3, "site_vs_protein": 2}
    )


def test_a_shift_of_an_open_search_is_not_its_plain_peptide(tmp_path):
    def measured(*rows):
        table = pl.DataFrame(rows, ["Delta Mass", "Intensity", "Assigned Modifications"], orient="row")
        table = table.with_columns(
            Spectrum=pl.format("a.{}.1.2", pl.int_range(pl.len())),
            Peptide=pl.lit("SAMPLENK"),
            Protein=pl.lit("P"),
        )
        mz = (888.4375 + pl.col("Delta Mass")) / 2 + 1.007276
        write_fragpipe(table.with_columns(mz.alias("Observed M/Z")), tmp_path / "psm.tsv")
        result = ionsearch.quantify(tmp_path, QuantifySettings(normalise=False))
        return dict(result.peptides.select("peptidoform", "a").rows()), result

    small = (0.001, 10.0, None), (1.004, 20.0, None), (0.9845, 30.0, None)
    assert measured(*small)[0] == pytest.approx({"SAMPLENK": 30})  # a closed search
    large = (79.9661, 900.0, None), (79.9668, 800.0, None), (203.0794, 70.0, "7N(203.0794)")
    forms, result = measured(*small, *large)
    assert forms == pytest.approx(
        {"SAMPLENK": 20, "{+0.9845}SAMPLENK": 30, "{+79.9668}SAMPLENK": 900, "SAMPLEN[HexNAc]K": 70}
    )
    assert result.proteins["a"].to_list() == pytest.approx([20 + 70])
    assert "measured apart from their plain peptides: 3" in result.summary["notices"][0]


def test_an_unsure_name_makes_no_peptidoform_and_no_site_but_keeps_its_protein():
    rows = [
        ("SAMK", "S[Phospho]AMK", "A", 1, None, 0.3),
        ("SAMK", "S[Phospho]AMK", "A", 1, None, 0.01),
        ("TEMK", "T[DAET]EM[Oxidation]K[Methyl]", "B", 1, "Methyl@4", 0.02),
    ]
    columns = ["peptide", "peptidoform", "proteins", "modification_site", "second_modification"]
    psms = pl.DataFrame(rows, [*columns, "modification_q_value"], orient="row")
    levels = levels_of(psms.with_columns(modification_mass=80.0), None, Declared(), 0.75, 0.01)
    assert levels.peptide.features["feature"].to_list() == ["S[Phospho]AMK"]
    assert levels.site.features["modification"].to_list() == ["Phospho", "Oxidation"]
    assert levels.protein.features["feature"].to_list() == ["A", "B"]
    ions = with_name_q_values(psms.select("peptidoform")[1:], psms)
    assert ions["modification_q_value"].to_list() == [0.01, 0.02]


def test_unnamed_shifts_are_pooled_if_labile_or_in_a_pair():
    alike = ["{+97.9624}PEK", "{+97.9631}PEK", "P[+5.0000]EK[+9.1000]", "P[+5.0000]EK[+9.1020]"]
    apart = ["{+98.5000}PEK", "P[+97.9624]EK", "P[+9.1000]EK[+5.0000]", "P[+5.0010]EK[+20.0000]", "PEK"]
    pooled = with_shifts_pooled(pl.DataFrame({"peptidoform": alike + apart}))["peptidoform"]
    assert pooled.to_list() == [alike[1], alike[1], alike[3], alike[3], *apart]


def test_the_report_gains_its_plots_and_keeps_the_search(study, simulated, browse, tmp_path):
    with browse(study / "report.html") as page:
        assert page.locator("h2").all_inner_texts() == SECTIONS
        assert page.locator(".chart .plot-container").count() == 5 and page.locator("img").count() == 0
        assert "=<img src=x>" in page.locator(".chart").nth(1).text_content()
    shutil.copytree(simulated.out, out := tmp_path / "out")
    for _ in range(2):
        ionsearch.quantify(study, design=study / "design.csv", out=out)
    with browse(out / "report.html") as page:
        assert page.locator("h2").all_inner_texts()[-6:] == ["PSMs", *SECTIONS]
    assert (out / "psms.tsv").read_bytes() == (simulated.out / "psms.tsv").read_bytes()


def test_fractions_are_not_normalised_against_each_other(tmp_path):
    for run, amount in {"f1": 900.0, "f2": 100.0}.items():
        table = {
            "Spectrum": [f"{run}.{n}.{n}.2" for n in range(20)],
            "Peptide": ["PEK" + "A" * n for n in range(20)],
        }
        write_fragpipe(
            pl.DataFrame(table | {"Protein": "P", "Intensity": amount}), tmp_path / f"{run}_psm.tsv"
        )
    (design := tmp_path / "d.csv").write_text("run,condition,replicate,fraction\nf1,A,1,1\nf2,A,1,2\n")
    assert ionsearch.quantify(tmp_path, design=design).peptides["f1", "f2"].row(0) == pytest.approx(
        (900, 100)
    )
    design.write_text("run,condition,fraction\nf1,A,1\nf2,A,2\n")
    with pytest.raises(InputError, match="line 2: has no replicate"):
        ionsearch.quantify(tmp_path, design=design)
