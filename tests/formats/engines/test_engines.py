"""The readers of other engines' results."""

import gzip
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from readers import UNIMOD, read_engine

from ionsearch import InputError
from ionsearch.chemistry.proforma import parse_peptide, proforma_of

PEPXML = """<?xml version="1.0"?><msms_pipeline_analysis><msms_run_summary base_name="C:\\data\\a">
<search_summary search_engine="Comet"/>
<spectrum_query spectrum="a.7.7.2" start_scan="7" assumed_charge="2" precursor_neutral_mass="998">
<search_hit hit_rank="1" peptide="SMCK" massdiff="0.01" protein="DECOY_x"><alternative_protein protein="y z"/>
<modification_info mod_nterm_mass="43.0184"><mod_aminoacid_mass position="2" mass="147.0354"/>
<mod_aminoacid_mass position="3" mass="160.030649"/></modification_info>
<search_score name="expect" value="1e-3"/></search_hit>
<search_hit hit_rank="2" peptide="SCMK" massdiff="1" protein="odd_x"><search_score name="expect" value="10"/>
</search_hit></spectrum_query></msms_run_summary></msms_pipeline_analysis>"""
TANDEM = """<?xml version="1.0"?><bioml xmlns:GAML="g" label="models from 'a.mgf'">
<group id="1" mh="999.007276" z="2" rt="PT6.5S" type="model">
<protein label="y..."><note label="description">y z</note><peptide>
<domain start="11" expect="1e-3" delta="0.01" hyperscore="20" seq="SMCK">
<aa at="11" modified="42.01057"/><aa at="12" modified="15.99492"/><aa at="13" modified="57.02147"/>
</domain></peptide></protein>
<group type="support"><note label="Description">a.7.7.2 RTINSECONDS=6.5 </note></group></group></bioml>"""
SAGE = (
    "peptide\tproteins\tfilename\tscannr\trank\tlabel\texpmass\tcalcmass\tcharge\thyperscore\trt\t"
    "sage_discriminant_score\tspectrum_q\n"
    "[+42.010567]-SM[+15.9949]C[+57.0215]K\ty\ta.mzML.gz\tcontrollerNumber=1 scan=7\t"
    "1\t1\t998\t997.99\t2\t20\t1\t3\t0.1\n"
)
FRAGPIPE = (
    "Spectrum\tPeptide\tCharge\tRetention\tObserved M/Z\tDelta Mass\tExpectation\tAssigned Modifications\t"
    "Protein\tProtein Description\tMapped Proteins\n"
    'a.00007.00007.2\tSMCK\t2\t6\t500.0073\t0.01\t0.001\t2M(15.9949), 3C(57.0214), N-term(42.0106)\ty\t"5\t\n'
)


@pytest.mark.parametrize(
    ("text", "engine"), [(PEPXML, "Comet"), (TANDEM, "X!Tandem"), (SAGE, "Sage"), (FRAGPIPE, "MSFragger")]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_one_psm_has_one_spelling(tmp_path, text, engine, pack):
    (tmp_path / "result").write_bytes(pack(text.encode()))
    result = read_engine(tmp_path / "result")
    psm = result.psms.row(0, named=True)
    expected = {"run": "a", "scan": 7, "charge": 2, "rank": 1, "peptide": "SMCK", "proteins": "y"}
    assert result.engine == engine
    assert {name: psm[name] for name in expected} == expected
    assert psm["peptidoform"] == "[Acetyl]-SM[Oxidation]C[Carbamidomethyl]K"
    assert not psm["is_decoy"]
    numbers = [psm[name] for name in ("score", "mass_shift", "precursor_mz")]
    assert numbers == pytest.approx([3, 0.01, 500.0073], abs=1e-4)


def test_an_unusual_decoy_prefix(tmp_path):
    (tmp_path / "a").write_text(PEPXML)
    assert read_engine(tmp_path / "a").psms["is_decoy"].to_list() == [False, False]
    assert read_engine(tmp_path / "a", "odd_").psms["is_decoy"].to_list() == [False, True]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PEPXML[:-60], "cut short"),
        (PEPXML.replace(' peptide="SCMK"', ""), "line 8: <search_hit> lacks 'peptide'"),
        (PEPXML.replace('position="3"', 'position="0"'), "outside the peptide"),
        (PEPXML.replace('value="10"', 'value="ten"'), "score is missing"),
        (re.sub("<note label=.D.*?</note>", "", TANDEM), "output, spectra"),
        (SAGE.replace("998", "998,0"), "cannot be read"),
        (SAGE.replace("\t1\t998", "\t7\t998") + "\n \n", "label is '7'"),
        (SAGE.splitlines()[0] + "\n", "no PSMs"),
        (FRAGPIPE.replace("3C", "9C"), "no modification of SMCK"),
        (">protein\nPEPTIDE\n", "not a search result"),
    ],
)
def test_bad_results_are_refused(tmp_path, text, cause):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_engine(tmp_path / "bad")


@given(
    st.sampled_from(["", "[+42.0106]-", "[+229.1629]-"]),
    st.lists(
        st.sampled_from(["A", "K[+229.1629]", "M[+15.9949]", "Q[-17.0265]", "G[+987.6543]"]), min_size=1
    ),
)
def test_respelling_keeps_the_masses_where_they_are(terminus, residues):
    form = parse_peptide(terminus + "".join(residues), UNIMOD)
    again = parse_peptide(proforma_of(form), UNIMOD)
    assert again.shifts == pytest.approx(form.shifts, abs=0.002)
    assert proforma_of(again) == proforma_of(form)
