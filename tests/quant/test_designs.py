"""Each kind of design is read as it is meant, and gives uniform p-values if nothing changes."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from quant_benchmark import DESIGN, RUNS, simulate_study
from scipy import stats

import ionsearch
from ionsearch import InputError
from ionsearch.chemistry.labels import LABELS
from ionsearch.chemistry.placed import Declared
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.design import channel_of, read_design
from ionsearch.formats.quant.msstats import msstats_table
from ionsearch.quant.differential import Layout, compare_conditions
from ionsearch.quant.features import levels_of, with_proteins
from ionsearch.quant.ions import INTENSITY
from ionsearch.quant.samples import can_compare, describe, with_samples
from ionsearch.quant.tables import differential_table, sample_values

TMT = ["126", "127N", "127C", "128N", "128C", "129N", "129C", "130N", "130C", "131N", "131C"]
CHANNELS = [*TMT, "light", "heavy"]


def label_free(headings, rows):
    return f"run,{headings}\n" + "".join(f"r{n},{','.join(map(str, row))}\n" for n, row in enumerate(rows))


def labelled(headings, runs, channels=TMT):
    return f"run,channel,{headings}\n" + "".join(
        f"r{n},{channel},{','.join(map(str, row))}\n"
        for n, run in enumerate(runs)
        for channel, row in zip(channels, run, strict=False)
    )


def plex(number, *more):
    return [(c, 2 * number + r, *more) for c in "AB" for r in (1, 2)]


EACH = "2 conditions, {} biological replicates each"
KINDS = {
    "plain": (label_free("condition,replicate", product("AB", "1234")), EACH.format(4)),
    "technical": (
        label_free("condition,replicate,technical replicate", product("AB", "1234", "123")),
        EACH.format(4) + ", 3 technical replicates",
    ),
    "fractions": (
        label_free("condition,replicate,fraction,techrep", product("AB", "1234", "123", "12")),
        EACH.format(4) + ", 2 technical replicates, 3 fractions",
    ),
    "paired": (
        label_free("condition,subject", product("AB", "vwxyz")),
        EACH.format(5) + ", paired within 5 subjects",
    ),
    "two biopsies": (
        label_free("condition,subject,replicate", product("AB", "wxyz", "12")),
        EACH.format(4) + ", 2 technical replicates, paired within 4 subjects",
    ),
    "uneven batches": (
        label_free("condition,replicate,batch", zip("AAAAABBBBB", "1234512345", "1111212222", strict=True)),
        EACH.format(5) + ", 2 batches",
    ),
    "again in another batch": (
        label_free("condition,replicate,batch", product("AB", "1234", "12")),
        EACH.format(4) + ", 2 technical replicates, 2 batches",
    ),
    "a batch for each fraction": (
        label_free(
            "condition,replicate,fraction,batch", [(*row, row[2]) for row in product("AB", "1234", "12")]
        ),
        EACH.format(4) + ", 2 fractions, 2 batches",
    ),
    "two factors": (
        label_free("genotype,treatment,replicate", product("AB", "xy", "123")),
        "4 conditions, 3 biological replicates each",
    ),
    "within and between subjects": (
        label_free("genotype,time,subject", [(g, t, g + s) for g, t, s in product("AB", "01", "1234")]),
        "4 conditions, 4 biological replicates each, paired within 8 subjects",
    ),
    "tmt fractions": (
        labelled("condition,replicate,fraction", [plex(0, f) + plex(1, f) for f in "123"]),
        EACH.format(4) + ", 3 fractions",
    ),
    "tmt with a reference": (
        labelled("condition,replicate", [[*plex(n), ("Norm", 1)] for n in range(3)]),
        "3 conditions, 1 to 6 biological replicates each, 1 to 3 technical replicates, 3 mixtures",
    ),
    "tmt with shared samples": (
        labelled("condition,replicate", [plex(0) + plex(n) for n in (1, 2)]),
        EACH.format(6) + ", 1 to 2 technical replicates, 2 mixtures",
    ),
    "tmt paired": (
        labelled("condition,subject", [plex(n) for n in range(3)]),
        EACH.format(6) + ", 3 mixtures, paired within 6 subjects",
    ),
    "silac swaps": (
        labelled(
            "condition,replicate", [[(c, n) for c in ("AB", "BA")[n % 2]] for n in range(4)], CHANNELS[-2:]
        ),
        EACH.format(4) + ", 4 mixtures",
    ),
    "silac with a standard": (
        labelled("condition,replicate", [[row, ("Norm", 1)] for row in product("AB", "1234")], CHANNELS[-2:]),
        "3 conditions, 1 to 4 biological replicates each, 1 to 8 technical replicates, 8 mixtures",
    ),
}


def read(tmp_path, text, runs=None):
    (path := tmp_path / "d.csv").write_text(text, "utf-8")
    runs = runs or list(dict.fromkeys(line.split(",")[0] for line in text.splitlines()[1:]))
    design = read_design(path, runs, CHANNELS if "channel" in text else [], journal := Journal())
    design = with_samples(design.drop_nulls("condition"))
    can_compare(design, journal)
    return design, "\n".join(journal.notices)


def unchanged(design, missing, proteins=1500):
    """One ion a protein. Subjects, samples, batches, fractions, runs and measurements each add noise."""
    rng = np.random.default_rng(0)

    def noise(size, *columns):
        groups = design.select(pl.struct(columns).rank("dense") - 1).to_series().to_numpy()
        return size * rng.normal(size=(proteins, groups.max() + 1))[:, groups]

    own = noise(0.3, "condition", "replicate") + noise(0.15, "sample")
    logs = 20 + own * np.sqrt(8 / rng.chisquare(8, (proteins, 1)))
    logs += noise(0.6, "subject") + noise(0.6, "batch") + noise(1, "fraction")
    logs += noise(1, "run") * bool(design["channel"].count())
    names = [f"PEP{n}K" for n in range(proteins)]
    ions = pl.DataFrame(
        {
            "peptidoform": np.repeat(names, design.height),
            "charge": 2,
            "sample": design["sample"].to_list() * proteins,
            "intensity": np.exp2(logs).ravel(),
        }
    ).filter(rng.random(logs.size) >= missing)
    psms = pl.DataFrame(dict.fromkeys(("peptide", "peptidoform", "proteins"), names)).with_columns(
        modification_site=pl.lit(None, pl.Int64),
        second_modification=pl.lit(None, pl.String),
        modification_q_value=pl.lit(None, pl.Float64),
        modification_mass=pl.lit(None, pl.Float64),
    )
    return ions, levels_of(psms, None, Declared(), 0.75, 0.01)


def compared(design, ions, levels):
    values = sample_values(ions, design, levels, INTENSITY)
    return differential_table(ions, design, levels, values, INTENSITY).filter(level="protein")


@pytest.mark.parametrize("missing", [0, 0.15])
@pytest.mark.parametrize("kind", KINDS)
def test_no_change_gives_uniform_p_values(tmp_path, kind, missing):
    design, _ = read(tmp_path, KINDS[kind][0])
    assert describe(design) == KINDS[kind][1]
    for tests in compared(design, *unchanged(design, missing)).partition_by("condition", "reference"):
        p = tests["p_value"].drop_nulls().to_numpy()
        if "Norm" in tests["condition", "reference"].row(0):
            assert not len(p) and tests["log2_fold_change"].count() > 1200
            continue
        assert len(p) > 1200 and stats.kstest(p, "uniform").statistic < 0.05
        assert 0.03 < (p < 0.05).mean() < 0.07


def test_a_paired_test_of_one_feature_is_students():
    logs, same = np.random.default_rng(0).normal(size=(1, 10)), np.zeros(10, int)
    found = compare_conditions(logs, Layout(np.arange(10) // 5, np.arange(10), np.arange(10) % 5, same, same))
    assert found["t", "p_value"].row(0) == pytest.approx(stats.ttest_rel(logs[0, 5:], logs[0, :5])[:2])


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (label_free("condition,replicate,techrep", product("AB", "1", "123")), "one biological replicate"),
        (
            label_free("condition,subject,replicate", [(c, c, r) for c, r in product("AB", "123")]),
            "count as one",
        ),
        (labelled("condition,replicate", [[("A", 1), ("B", 1), (c, 1)] for c in "CD"]), "one biological"),
        (
            label_free("condition,replicate,batch", [(c, r, c) for c, r in product("AB", "123")]),
            "between batches, so they have ratios and no p-values: B against A",
        ),
    ],
)
def test_what_cannot_be_tested_has_ratios_and_a_notice(tmp_path, text, notice):
    design, notices = read(tmp_path, text)
    tests = compared(design, *unchanged(design, 0, 30))
    assert notice in notices and not tests["p_value"].count() and not tests["log2_fold_change"].has_nulls()


def test_the_design_is_printed_before_the_tests_and_pairs_reach_msstats(tmp_path, capsys):
    simulate_study(tmp_path, 30, changed=0)
    rows = "".join(f"{run},{run[0]},mouse {run[1]},Ann\n" for run in RUNS)
    (design := tmp_path / "d.csv").write_text("run,condition,subject,operator\n" + rows)
    assert main(["quantify", str(tmp_path), "--design", str(design)]) == 0
    before = capsys.readouterr().err.partition("Rolling up and testing")[0]
    assert f"Design: {EACH.format(3)}, paired within 3 subjects." in before and "not used: operator" in before
    assert set(pl.read_csv(tmp_path / "msstats.csv")["BioReplicate"]) == {"mouse 1", "mouse 2", "mouse 3"}
    design.write_text(DESIGN)  # a number that comes back in another condition makes no pair
    assert ionsearch.quantify(tmp_path, design=design).msstats["BioReplicate"].n_unique() == 6


def test_msstats_tmt_gets_one_run_for_each_mixture_and_repeat(tmp_path):
    runs = [plex(n, f)[::order] for n in (0, 1) for f in "123" for order in (1, -1)]
    runs[2:4] = runs[3], runs[2]  # the names of the runs do not tell which belong together
    design, _ = read(tmp_path, labelled("condition,replicate,fraction", runs))
    ions, levels = unchanged(design, 0, 20)
    table = msstats_table(with_proteins(ions, levels), design)
    assert table["Run", "Mixture", "TechRepMixture"].unique().sort("Run").rows() == [
        (f"{mixture}_{repeat}", mixture, repeat) for mixture, repeat in product((1, 2), (1, 2))
    ]
    assert table.height == table["PSM", "Run", "Channel"].n_unique() == 20 * 4 * 4
    assert table["Run", "Channel", "BioReplicate"].n_unique() == 4 * 4
    strongest = ions.join(design, on="sample").group_by("peptidoform", "run").agg(pl.col("intensity").mean())
    kept = table.group_by("PSM", "Run").agg(pl.col("Intensity").mean())
    assert kept["Intensity"].min() > strongest["intensity"].min()
    assert kept["Intensity"].max() == pytest.approx(strongest["intensity"].max())


def test_names_that_look_the_same_are_the_same(tmp_path):
    text = "run,condition,subject\nr\xa01,wild type,P 1\nr 2\xa0,wild\xa0type ,P 2\n"
    text += "r 3,ko\u200b,P\u202f1\nr 4,ko,P 2\xa0\n"
    design, notices = read(tmp_path, text, ["r 1", "r 2", "r\xa03", "r 4 "])
    assert describe(design) == EACH.format(2) + ", paired within 2 subjects" and not notices


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("run,condition,replicate,sex\na,A,1,f\nb,B,1,m", "not used: sex"),
        ("run,condition\na,A\nb,B", "line 2 and 1 more: no replicate is named"),
        ("run,condition,replicate,fraction\na,A,1,\nb,B,1,1", "line 2: no fraction is stated"),
        ("run,condition,replicate,batch\na,A,1,1\nb,B,1,", "line 3: no batch is stated"),
        (
            "run,condition,replicate\na,A,1\nb,a,2",
            "line 3: the condition differs from an earlier one only in case",
        ),
        ("run,condition,replicate\na,A,1\nb,A,1", "line 3: the sample of an earlier row is named again"),
        ("run,condition,replicate\na,A,1\nb,Not Applicable,1", 'line 3: the condition is "not applicable"'),
        ("run,condition,replicate\na,A,1\na,A,1\nb,B,1", "line 3: an earlier row says the same"),
        ("run,Condition,BioReplicate\na,A,1\nb,B,1", "add the column subject"),
        ("run,condition,replicate\na,A,Ann\nb,B,Ann", "add the column subject"),
        (label_free("condition,subject", ["Ax", "Ay", "Az", "Bx", "By"]), "adds nothing to a paired test: z"),
    ],
)
def test_what_is_skipped_or_guessed_gets_a_notice(tmp_path, text, notice):
    assert notice in read(tmp_path, text)[1]


@pytest.mark.parametrize("missing", ["NA", "n/a", "#N/A"])
def test_na_is_no_condition_and_no_subject(tmp_path, missing):
    rows = "a,Na,1,?\nb,Na,2,Ann\nc,K,1,?\nd,K,2,Bob\ne,?,?,?\n".replace("?", missing)
    design, notices = read(tmp_path, f"run,condition,replicate,subject\n{rows}")
    assert design.select("condition", "subject").rows() == [
        ("Na", None),
        ("Na", "Ann"),
        ("K", None),
        ("K", "Bob"),
    ]
    assert "line 6: the condition is" in notices and "line 2 and 1 more: no subject is stated" in notices


def test_a_whole_number_may_have_a_point(tmp_path):
    design, _ = read(tmp_path, "run,condition,replicate,fraction\na,A,1,1\nb,A,1.0,2.0\nc,B,1,1\nd,B,1,2")
    assert describe(design) == "2 conditions, 1 biological replicate each, 2 fractions"


def test_technical_replicates_alone_are_not_taken_for_biological_ones(tmp_path):
    with pytest.raises(InputError, match="line 2: has no replicate"):
        read(tmp_path, label_free("condition,technical replicate", product("AB", "123")))


def test_the_design_of_openms_is_read(tmp_path):
    rows = "".join(f"{n},1,/data/{run}.mzML,1,{run[0]},{n}\n" for n, run in enumerate(RUNS, 1))
    headings = "Fraction_Group,Fraction,Spectra_Filepath,Label,MSstats_Condition,MSstats_BioReplicate\n"
    assert describe(read(tmp_path, headings + rows, RUNS)[0]) == EACH.format(3)


@pytest.mark.parametrize(
    ("sources", "biological", "technical", "fractions", "understood"),
    [
        ("wxyz", "1122", "1212", "1111", "2 biological replicates each, 2 technical replicates"),
        ("wxyz", "1122", "1111", "1212", "2 biological replicates each, 2 fractions"),
        ("wxyz", "1111", "1234", "1111", "1 biological replicate each, 4 technical replicates"),
        ("wxyz", "1111", "1111", "1234", "1 biological replicate each, 4 fractions"),
        ("wxyz", "1111", "1111", "1111", "4 biological replicates each"),
        ("wwxx", "1111", "1212", "1111", "2 biological replicates each, 2 technical replicates"),
        ("wwxx", ["not available"] * 4, "1111", "1212", "2 biological replicates each, 2 fractions"),
    ],
)
def test_sdrf_replicates(tmp_path, sources, biological, technical, fractions, understood):
    headings = (
        "factor value[x],source name,characteristics[biological replicate],"
        "comment[technical replicate],comment[fraction identifier]"
    )
    rows = [
        (c, c + s, *row)
        for c in "AB"
        for s, *row in zip(sources, biological, technical, fractions, strict=True)
    ]
    assert describe(read(tmp_path, label_free(headings, rows))[0]) == f"2 conditions, {understood}"


@pytest.mark.parametrize(
    ("name", "conditions", "understood"),
    [
        ("PXD023158", ["Spaceflight", "Control"], EACH.format(3) + ", 15 fractions"),
        ("PXD014145", ["siControl", "siKMT9#1"], EACH.format(4) + ", 12 fractions"),
    ],
)
def test_public_sdrf_files(shared, name, conditions, understood):
    path = shared / f"cases/sdrf/{name}.sdrf.tsv"
    runs = pl.read_csv(path, separator="\t")["comment[data file]"].str.strip_suffix(".raw").unique().to_list()
    design = with_samples(read_design(path, runs, TMT, Journal()).drop_nulls("condition"))
    assert (
        describe(design) == understood
        and design["condition"].unique(maintain_order=True).to_list() == conditions
    )


def test_real_runs_with_one_biological_replicate_a_side_get_no_p_value(shared):
    result = ionsearch.quantify(
        shared / "data/engines/fragpipe_lfq", design=shared / "cases/sdrf/tech.sdrf.tsv"
    )
    assert not result.differential["p_value"].count() and result.differential["log2_fold_change"].count()
    assert any("one biological replicate" in notice for notice in result.summary["notices"])


@pytest.mark.parametrize(
    ("written", "channel"),
    [("TMT127D", "127D"), ("TMTpro-128ND", "128ND"), ("127", "127N")],
)
def test_a_design_may_name_a_deuterated_channel(written, channel):
    assert channel_of(written, list(LABELS["tmtpro"].all_reporters)) == channel
