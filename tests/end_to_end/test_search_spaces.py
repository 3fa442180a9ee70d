"""Other enzymes, long peptides, and fragments from electrons."""

import numpy as np
import pytest
from ideal import PROTON, WATER, fragments, mgf_entry, residue_masses, search_text, sure_winners

from ionsearch import InputError
from ionsearch.database.enzymes import ENZYMES, find_enzyme
from ionsearch.spectra.batch import Activation, SpectrumBatch

PROTEIN = "GGKAVDQTAYHNFLEGSWAPTVLKPSNGTHVAERGGA"


@pytest.mark.parametrize(
    ("settings", "peptidoform", "match_type"),
    [
        ({"enzyme": "Lys-C"}, "AVDQTAY[Phospho]HNFLEGSWAPTVLK", "modified"),
        ({"enzyme": "glu-c"}, "[Acetyl]-QTAYHNFLE", "modified"),
        ({"enzyme": "asp-n"}, "DQTAYHNFLEGSWAPTVLKPSNGTHVAERGGA", "exact"),
        ({"enzyme": "chymotrypsin"}, "[Acetyl]-HNFLEGSW", "modified"),
        ({"enzyme": "trypsin+glu-c"}, "GSWAPTVLK", "exact"),
        ({"enzyme": "[H]|{P}"}, "NFLEGSWAPTVLKPSNGTH", "exact"),
        ({"semi_specific": True}, "AVDQTAYHNFLEG", "semi"),
        ({"semi_specific": True}, "[Acetyl]-AVDQTAYHNFLEG", "modified"),
        ({"enzyme": "nonspecific"}, "TAYHNFLEG", "exact"),
        ({"enzyme": "nonspecific"}, "TAY[Phospho]HNFLEG", "modified"),
    ],
)
def test_each_digestion_finds_its_peptide_by_either_end(tmp_path, settings, peptidoform, match_type):
    found = search_text(tmp_path, mgf_entry(peptidoform), f">P\n{PROTEIN}\n", max_length=40, **settings).psms
    assert found.select("peptidoform", "match_type").rows() == [(peptidoform, match_type)]


def test_a_peptide_of_fifty_residues(tmp_path):
    peptide = ("AVDQTGYHNFLEGSWAPTVL" * 3)[:49] + "K"
    spectrum, fasta = mgf_entry(peptide, charge=4), f">P\nGGK{peptide}GG\n"
    assert search_text(tmp_path, spectrum, fasta, max_length=50).psms["peptide"].to_list() == [peptide]


def test_enzymes_have_their_usual_spellings_and_rules():
    assert find_enzyme("LysC") == ENZYMES["lys-c"] == find_enzyme("[k]|[x]")
    assert (
        find_enzyme("Trypsin/P") == ENZYMES["trypsin"]
        and find_enzyme("non-specific") == ENZYMES["nonspecific"]
    )


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("trypsine", 'did you mean "trypsin"'),
        ("semi-trypsin", "add --semi-specific"),
        ("KR|P", "no cleavage rule"),
        ("trypsin+nonspecific", "cuts everywhere"),
    ],
)
def test_a_wrong_enzyme_gets_its_cure(text, cure):
    with pytest.raises(InputError, match=cure):
        find_enzyme(text)


@pytest.mark.parametrize(
    ("activation", "is_found"),
    [(Activation.ETD, True), (Activation.ETHCD, True), (Activation.COLLISIONAL, False)],
)
def test_c_and_z_ions_count_only_in_spectra_from_electrons(activation, is_found):
    peptidoform = "AVDQTAYHNFLEGS[Phospho]WAPTVLK"
    b, y = fragments(peptidoform)
    mz = np.concatenate([b + 17.026549, y - 16.018724])
    batch = SpectrumBatch.from_arrays(
        [mz], [np.ones(len(mz))], (residue_masses(peptidoform).sum() + WATER) / 3 + PROTON, 3
    )
    found = sure_winners(batch._replace(activation=np.uint8([activation])), PROTEIN)
    named = found.filter(found["coverage"] > 0.9)
    assert named["peptidoform"].to_list() == [peptidoform] * is_found
