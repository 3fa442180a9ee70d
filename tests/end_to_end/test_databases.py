"""Letters that are none of the twenty, the ends of proteins, and MetaMorpheus's definitions."""

import pytest
from ideal import mgf_entry, search_text, unimod

import ionsearch
from ionsearch.chemistry.unimod import Site
from ionsearch.core.journal import Journal
from ionsearch.database.known_forms import known_forms
from ionsearch.formats.proteins.fasta import read_proteins
from ionsearch.formats.unimod import read_unimod


def found(folder, forms, database, **settings):
    result = search_text(folder, "".join(mgf_entry(form, title=form) for form in forms), database, **settings)
    return result, dict(result.psms["spectrum_id", "peptidoform"].rows())


def test_peptides_beside_stops_and_odd_letters_keep_their_positions(tmp_path):
    forms = [
        "SAM[Oxidation]PLEDHTNGY",
        "VVGGM[Oxidation]DFWTR",
        "WYTLM[Oxidation]GHER",
        "GGUDM[Oxidation]FHYK",
    ]
    database = ">P\nMAKSAMPLEDHTNGY.VVGGMDFWTRXBZKWYTJMGHERGGUDMFHYK\n"
    result, psms = found(tmp_path, forms, database, closed=True)
    assert psms == {form: form for form in forms}
    assert result.sites["position"].to_list() == [6, 21, 35, 44]


def test_a_decoy_has_the_stops_of_its_target(tmp_path):
    (tmp_path / "a.fa").write_text(">P\nWSAMPLE*GHIXFDK\n")
    ionsearch.decoys(tmp_path / "a.fa", out=tmp_path / "b.fa")
    assert (tmp_path / "b.fa").read_text().split()[-1] == "WLPMASE*GDFXIHK"


def test_with_no_cleavage_only_whole_entries_are_found(tmp_path):
    database = f">A\nSAMPLEKDHTNGYFR\n>B\nVVGGDDFWTRWYTLAGHER\n>C\n{'WHEDK' * 7}\n"
    result, psms = found(tmp_path, ["SAMPLEKDHTNGYFR", "VVGGDDFWTR"], database, closed=True, enzyme="none")
    assert list(psms) == ["SAMPLEKDHTNGYFR"]
    assert any("1 of 3 entries" in notice for notice in result.summary["notices"])


def test_a_modification_of_lysines_and_protein_starts_is_on_no_other_start(tmp_path):
    forms = ["[Propionyl]-SAMPLEDHTNGYR", "[Propionyl]-VVGGDDFWTR", "WYTLK[Propionyl]AGHER"]
    mods = ["Propionyl@K", "Propionyl@Protein N-term"]
    _, psms = found(
        tmp_path, forms, ">P\nMSAMPLEDHTNGYRVVGGDDFWTRWYTLKAGHER\n", closed=True, variable_mods=mods
    )
    assert psms == {form: form for form in forms[::2]}


@pytest.mark.parametrize("closed", [True, False])
def test_the_loss_of_methionine_may_be_declared_as_a_modification(tmp_path, closed):
    forms = ["[Acetyl]-SAMPLEDHTNGYR", "GVVGDDFWTR"]
    mods = ["Met-loss@Protein N-term M", "Met-loss+Acetyl@Protein N-term M"]
    _, psms = found(
        tmp_path, forms, ">P\nMSAMPLEDHTNGYR\n>Q\nMGVVGDDFWTR\n", closed=closed, variable_mods=mods
    )
    assert list(psms.values()) == ["[Met-loss+Acetyl]-MSAMPLEDHTNGYR", "GVVGDDFWTR"]


@pytest.mark.parametrize("rule", ["Phospho@S", "+79.9663@S", "HexNAc@S"])
def test_a_custom_modification_that_unimod_has_keeps_its_neutral_loss(rule):
    [(entry, _)] = unimod().rules([rule])
    [own], [known] = (one.sites_covering(Site("S")) for one in (unimod().with_own([rule])[entry.name], entry))
    assert own.losses == known.losses != ()
    assert ("glycosylation" in own.classification) == (entry.name == "HexNAc")


def test_metamorpheus_defines_names_of_its_own_and_the_rest_is_told(tmp_path):
    features = [("Acetylation on X", 2), ("Sodium on D", 8), ("Mystery on H", 9), ("Phosphoserine on S", "")]
    (path := tmp_path / "a.xml").write_text(
        "<mzLibProteinDb><modification>ID   Acetylation on X\nPP   N-terminal.\nCF   C2H2O\n//</modification>"
        "<modification>ID   Sodium\nTG   D\nPP   Anywhere.\nMM   21.981943\n//</modification>"
        "<entry><accession>P1</accession>"
        + "".join(
            f'<feature type="modified residue" description="{name}"><location><position position="{place}"/>'
            "</location></feature>"
            for name, place in features
        )
        + "<sequence>MSAMPLEDHTNGYR</sequence></entry></mzLibProteinDb>"
    )
    known = known_forms(read_proteins([path], journal := Journal()), unimod(), [], 30, journal)
    assert [f"{entry.name}@{site}" for entry, site in known.rules] == ["Acetyl@N-term S", "Cation:Na@D"]
    [notice] = journal.notices
    assert notice.startswith("a.xml has") and "fit their protein, left out: 1 (first at sp|P1)" in notice
    assert "1 (first at sp|P1, residue 9, Mystery on H)" in notice


def test_a_name_that_repeats_in_unimod_xml_is_told(tmp_path):
    entry = '<mod title="Probe" record_id="9001"><delta mono_mass="{}"/></mod>'
    (path := tmp_path / "unimod.xml").write_text(f"<unimod>{entry.format(10)}{entry.format(20)}</unimod>")
    assert read_unimod(path, journal := Journal())["Probe"].mass == 20
    assert "read as their last entry: 1 (first at Probe)" in journal.notices[0]
