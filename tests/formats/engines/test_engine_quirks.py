"""What other engines' files leave unsaid: runs, ids, delimiters, encoded names, offsets and enzymes."""

import json

import polars as pl
import pytest
from engine_jobs import job, values_of
from readers import UNIMOD, read_engine
from test_engines import PEPXML, SAGE, TANDEM

from ionsearch import InputError, RescoreSettings, benchmark, combine, read_settings, rescore
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import find_enzyme
from ionsearch.formats.engines import read_engine_result
from ionsearch.formats.engines.joined_proteins import split_proteins
from ionsearch.formats.engines.launchers import msfragger, sage
from ionsearch.formats.engines.pooled import read_pooled
from ionsearch.workflows.benchmark.psms import read_entrant


def written(folder, text, name="all.pin"):
    (folder / name).write_text(text)
    return folder / name


def pin(rows, features="score"):
    lines = ("\t".join(map(str, (*row, "K.PEPTIDEK.A", "P1"))) + "\n" for row in rows)
    return f"SpecId\tLabel\tScanNr\t{features}\tPeptide\tProteins\n" + "".join(lines)


def pooled(path, journal=None):
    return read_pooled([path], UNIMOD, journal or Journal(), "", ()).candidates


def two_runs(spec_id, runs=("F_1", "F_2")):
    return [
        (spec_id.format(run=run, n=n, scan=scan, kind=kind), label, scan, scan * label)
        for n, run in enumerate(runs)
        for scan in (7, 8, 9)
        for label, kind in ((1, "target"), (-1, "decoy"))
    ]


@pytest.mark.parametrize(
    ("spec_id", "runs"),
    [
        ("/data/{run}_{scan}_2_1", ["F_1", "F_2"]),
        ("{run}.{scan}.{scan}.2_1", ["F_1", "F_2"]),
        ("{run}_SII_5_1_{scan}_2_1", ["F_1", "F_2"]),
        ("{run}.{kind}_{scan}_2_1", ["F_1", "F_2"]),
        ("{run}:scan={scan}", ["F_1", "F_2"]),
        ("{kind}_{n}_{scan}_2_-1", ["all_0", "all_1"]),
        ("{run}/a_{scan}_2_1", ["F_1/a", "F_2/a"]),
    ],
)
def test_runs_in_one_pin_file_are_apart_and_their_decoys_compete(tmp_path, spec_id, runs):
    path = written(tmp_path, pin(two_runs(spec_id)))
    found = pooled(path)
    assert found["run"].unique().sort().to_list() == runs
    assert found.group_by("spectrum").len()["len"].to_list() == [2] * 6
    assert read_engine(path).psms.filter(rank=1).height == 6


def test_decoys_that_a_pin_file_labels_as_targets_are_decoys(tmp_path):
    proteins = "P1", "XXX_P1", "XXX_P2\tP3", "fake_P1\tXXX_P4", "sp|P04618|REV_HV1H2"
    rows = "".join(f"s{n}\t1\t{n}\t{n}\tK.PEPTIDEK.A\t{names}\n" for n, names in enumerate(proteins))
    found = read_pooled([written(tmp_path, pin([]) + rows)], UNIMOD, journal := Journal(), "fake_", ())
    assert found.candidates["is_decoy"].to_list() == [False, True, False, True, False]
    assert "taken as decoys: 2 (first at s1 of all)" in journal.notices[0]


@pytest.mark.parametrize(("spelling", "is_told"), [("ACK", True), ("AC[57.0215]K", False), ("AC*K", False)])
def test_fixed_modifications_that_only_calcmass_shows_are_told(tmp_path, spelling, is_told):
    text = pin([("a", 1, 1, 378.1806, 1), ("b", -1, 2, 378.1806, 2)], "CalcMass\tscore")
    pooled(written(tmp_path, text.replace("PEPTIDEK", spelling)), journal := Journal())
    assert ["ACK is 58 Da lighter" in notice for notice in journal.notices] == [True] * is_told


def test_a_repeated_header_parts_runs_but_not_targets_from_decoys(tmp_path):
    rows = two_runs("x", ["a"])
    assert pooled(written(tmp_path, pin(rows) * 2))["spectrum"].n_unique() == 6
    assert pooled(written(tmp_path, pin(rows[::2]) + pin(rows[1::2])))["spectrum"].n_unique() == 3
    apart = [(f"{'forward' if row[1] > 0 else 'shuffled'}_{row[2]}_2_1", *row[1:]) for row in rows]
    assert pooled(written(tmp_path, pin(apart)))["spectrum"].n_unique() == 3


def test_sage_writes_ids_for_scans_and_a_rare_charge_as_itself(tmp_path):
    ids = [f"sample=1 period=1 cycle=5 experiment={n}" for n in (2, 3, 4)]
    flags = (1, 0), (0, 1), (0, 7)
    rows = [(n, 1 - 2 * (n == 2), ids[n], "yeast%201.mzML", n, *flags[n]) for n in range(3)]
    path = written(tmp_path, pin(rows, "FileName\tln(hyperscore)\tz=2\tz=other"))
    expected = [("yeast 1", name, None, charge) for name, charge in zip(ids, (2, 1, 7), strict=True)]
    for found in pooled(path), read_engine(path).psms.filter(rank=1):
        assert found.select("run", "spectrum_id", "scan", "charge").rows() == expected
    with pytest.raises(InputError, match=r"line 2: ScanNr is '7\.5'"):
        pooled(written(tmp_path, pin([("a", 1, 7.5, 1)])))


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "; ", ":", "|", " ", "/", "::", "||", "~", "\t", "+"])
@pytest.mark.parametrize(
    "names", [("sp|P1|A_HUMAN", "DECOY_sp|Q2-2|B_HUMAN", "tr|Q3|C_HUMAN"), ("P12345", "rev_Q9Y6Z5", "O00001")]
)
def test_joined_proteins_are_split(delimiter, names):
    lists = [names[:1], names, names[1:]]
    found, _ = split_proteins(pl.Series(map(delimiter.join, lists)))
    assert found.to_list() == list(map(";".join, lists))


@pytest.mark.parametrize(
    "cells",
    [
        ["sp|P1|A_HUMAN", "sp|P2|B_HUMAN", "P00761"],
        ["P1", "P2,isoform2", "P3,isoform4"],
        ["chr1:100,200", "chr2:5,70"],
        ["P1", "P2 Serum albumin", "DECOY:P3"],
        ["ENSP01|ENST01|ENSG01", "ENSP02|ENST02|ENSG02"],
        [""],
    ],
)
def test_punctuation_inside_names_stays(cells):
    assert split_proteins(pl.Series(cells))[0].to_list() == cells


@pytest.mark.parametrize(
    ("stated", "run"),
    [
        ("yeast%201", "yeast 1"),
        ("h%C3%A9la", "héla"),
        ("10%ACN", "10%ACN"),
        ("a%20b", "a%20b"),
        ("5%25", "5%"),
    ],
)
def test_sages_filename_is_matched_to_its_run(tmp_path, stated, run):
    path = written(tmp_path, SAGE.replace("a.mzML", f"{stated}.mzML"), "results.sage.tsv")
    spectra = pl.DataFrame({"run": run, "scan": 7, "spectrum_id": "?", "stated_mz": 500.0, "spectrum": 0})
    assert read_entrant(path, spectra, UNIMOD, Journal()).psms["run"].to_list() == [run]


def test_sage_is_not_given_what_it_cannot_read(tmp_path):
    (program := written(tmp_path, "", "sage")).chmod(0o755)
    run = written(tmp_path, "H\tExtractor\tx\nS\t1\t1\t500.0\nZ\t2\t999.0\n100.0 5\n", "a.ms2")
    with pytest.raises(InputError, match=r"a\.ms2: is MS2, which Sage does not read"):
        benchmark(run, tmp_path / "a.fasta", out=tmp_path / "out", sage=program)


def test_pepxml_keeps_runs_of_one_name_and_unnumbered_spectra_apart(tmp_path):
    start, end = PEPXML.index("<msms_run_summary"), PEPXML.index("</msms_pipeline_analysis>")
    again = PEPXML[start:end].replace("data", "other")
    for second, runs in (again, ["a"]), (again.replace('"998"', '"1500"'), ["a", "a_2"]):
        found = read_engine(written(tmp_path, PEPXML[:end] + second + PEPXML[end:])).psms
        assert found["run"].unique().sort().to_list() == runs
    text = (PEPXML[:end] + PEPXML[start:end].replace("a.7.7.2", "second") + PEPXML[end:]).replace(
        "a.7.7.2", "first"
    )
    text = text.replace('start_scan="7"', 'start_scan="0"').replace("odd_x", "rev_x")
    assert pooled(written(tmp_path, text))["spectrum"].n_unique() == 2


def test_scans_that_repeat_between_functions_are_not_joined(tmp_path):
    first = SAGE.replace("controllerNumber=1", "function=2 process=0")
    second = first.splitlines()[1].replace("function=2", "function=3").replace("\ty\t", "\trev_y\t")
    results = (
        written(tmp_path, first + second, "sage.tsv"),
        written(tmp_path, PEPXML.replace("odd_", "rev_"), "a.xml"),
    )
    with pytest.raises(InputError, match='several spectra of "a" with the scan number 7'):
        combine(results)


def test_pepxml_may_start_with_a_spectrum_without_hits(tmp_path):
    empty = (
        '<spectrum_query spectrum="a.6.6.2" start_scan="6" assumed_charge="2" precursor_neutral_mass="9"/>'
    )
    path = written(tmp_path, PEPXML.replace("<spectrum_query", empty + "<spectrum_query"))
    assert read_engine(path).psms["score"].to_list() == pytest.approx([3, -1])


def test_all_that_is_guessed_in_a_pin_file_is_one_notice(tmp_path):
    rows = [
        ("a_7_2_1", 1, 7, 1, "NaN"),
        ("a_8_2_1", -1, 8, 2, 1),
        ("#a_9_2_1", 1, 9, 1, 2),
        ("a_5_2_1", 1, 5, 1, 2),
    ]
    text = pin(rows, "score\tln(precursor_ppm)").replace(
        "Proteins\n", "Proteins\nDefaultDirection\t-\t-\t1\t0\n"
    )
    pooled(written(tmp_path, text), journal := Journal())
    (notice,) = journal.notices
    assert notice.startswith("all.pin has rows that start with #, left out as comments: 1 (first at line 5)")
    assert "not used: 1 (first at line 2)" in notice
    assert "ln(precursor_ppm), read as the feature's mean: 1 (first at a_7_2_1 of all)" in notice


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (PEPXML.replace("SCMK", "SC?K"), "left out: 1 (first at scan 7 of a)"),
        (
            PEPXML.replace("</search_hit>", '<search_score name="b" value="x"/></search_hit>'),
            "2 (first at scan 7)",
        ),
        (TANDEM.replace("PT6.5S", "late"), "cannot be read: 1 (first at group 1)"),
        (SAGE.replace("\ty\t", "\trev_y\t"), "taken as decoys: 1 (first at controllerNumber=1 scan=7 of a)"),
    ],
)
def test_other_results_tell_what_is_lost(tmp_path, text, told):
    read_engine_result(written(tmp_path, text, "result"), UNIMOD, journal := Journal())
    (notice,) = journal.notices
    assert notice.startswith("result has") and told in notice


def params(folder, text):
    return read_settings(
        written(folder, f"precursor_mass_lower = -20\nprecursor_mass_upper = 20\n{text}", "a.params")
    )


WORKFLOW = r"""# Workflow: mine
database.db-path=C\:\\db\\human.fas
database.decoy-tag=XX_
ionquant.mbr=1
msfragger.fragment_mass_tolerance=0.6
msfragger.fragment_mass_units=0
msfragger.mass_offsets_detailed=0.0(aa\=);541.0611(aa\=R)
msfragger.minimum_peaks=15
msfragger.misc.slice-db=1
msfragger.precursor_mass_lower=-20
msfragger.precursor_mass_upper=20
msfragger.search_enzyme_name_1=lysc
msfragger.search_enzyme_name_2=null
msfragger.table.fix-mods=0.0,C-Term Peptide,true,-1; 57.02146,C (cysteine),true,-1; 8.0142,K (lysine),false,-1
msfragger.table.var-mods=15.9949,M,false,3; 42.0106,[^,true,1; 79.96633,Y,true,3; 0.0,site_04,false,1
msfragger.use_detailed_offsets=false
"""


def test_a_fragpipe_workflow_gives_the_settings_of_its_fragger_params(tmp_path):
    def workflow(old="", new="", journal=None):
        return read_settings(written(tmp_path, WORKFLOW.replace(old, new), "a.workflow"), journal=journal)

    assert workflow(journal=(journal := Journal())) == params(
        tmp_path,
        "decoy_prefix = XX_\nfragment_mass_tolerance = 0.6\nfragment_mass_units = 0\n"
        "search_enzyme_name_1 = lysc\nadd_C_cysteine = 57.02146\n"
        "variable_mod_01 = 42.0106 [^ 1\nvariable_mod_02 = 79.96633 Y 3\n",
    )
    assert workflow().variable_mods == ("Acetyl@Protein N-term", "Phospho@Y")
    assert journal.notices[0].endswith("its other tools, mass_offsets_detailed, minimum_peaks.")
    assert workflow("offsets=false", "offsets=true").custom_mods == ("ADP-Ribosyl@R",)
    assert workflow("0.0,C-Term", "42.0106,N-Term").fixed_mods == ("Carbamidomethyl@C", "Acetyl@N-term")
    assert workflow("true", "false").variable_mods == workflow("true", "false").fixed_mods == ()
    with pytest.raises(InputError, match="line 15: '79,96633,Y,true,3' should read"):
        workflow("79.9", "79,9")


def test_mass_offsets_become_an_open_search_that_knows_them(tmp_path):
    detailed = "mass_offsets_detailed = 0.0(aa=);79.96633(aa=ST_f=-18.01);-333.3333(aa=n^K);541.0611(aa=R)\n"
    assert params(tmp_path, detailed + "use_detailed_offsets = 0\nmass_offsets = 0").closed
    found = params(tmp_path, detailed + "use_detailed_offsets = 1\nmass_offsets = 42.0106")
    assert (found.closed, found.min_shift, found.max_shift) == (False, -338, 546)
    assert found.custom_mods == (
        "Phospho@S",
        "Phospho@T",
        "-333.333300@N-term",
        "-333.333300@K",
        "ADP-Ribosyl@R",
    )
    plain = params(tmp_path, "mass_offsets = 0/1.00335 777.7777\nrestrict_deltamass_to = Y")
    assert (plain.closed, plain.max_shift, plain.custom_mods) == (False, 782, ("+777.777700@Y",))
    assert params(tmp_path, "mass_offsets = 0/79.96633").custom_mods == (
        "Phospho@S",
        "Phospho@T",
        "Phospho@Y",
    )
    with pytest.raises(InputError, match="line 3: mass_offsets"):
        params(tmp_path, "mass_offsets = 0/79,966")


@pytest.mark.parametrize(
    ("ours", "name", "cleave_at"),
    [
        ("trypsin", "stricttrypsin", "KR"),
        ("stricttrypsin", "stricttrypsin", "KR"),
        ("trypsin/p", "stricttrypsin", "KR"),
        ("strict-trypsin", "trypsin", "KR"),
        ("lys-c", "lysc-p", "K"),
        ("none", "nocleavage", "$"),
        ("nonspecific", "nonspecific", ""),
    ],
)
def test_enzymes_mean_the_same_to_every_engine(tmp_path, ours, name, cleave_at):
    text = msfragger.parameters(job(enzyme=ours))
    assert values_of(text)["search_enzyme_name_1"] == name
    for lines in text, f"search_enzyme_name_1 = {name}":
        assert find_enzyme(read_settings(written(tmp_path, lines, "a.params")).enzyme) == find_enzyme(ours)
    assert json.loads(sage.configuration(job(enzyme=ours)))["database"]["enzyme"]["cleave_at"] == cleave_at


@pytest.mark.parametrize(
    "case", ["pin_fractions/merged", "pin_text_scans/text_scannr", "pin_joined_proteins/comma"]
)
def test_real_pin_files_give_the_psms_of_their_control(shared, case):
    psms = rescore(shared / f"cases/{case}.pin.gz", RescoreSettings(threads=1)).psms
    assert psms.height == 679
    assert not psms["charge"].has_nulls()
    assert not psms["proteins"].str.contains(",").any()
