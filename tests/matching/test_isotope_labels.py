"""Searches of SILAC, dimethyl and 15N peptides, in noise-free spectra."""

import re

import numpy as np
import polars as pl
import pytest
from ideal import PROTON, WATER, fragments, mgf_entry, residue_masses, search_text, unimod
from pyteomics import mass

import ionsearch
from ionsearch.chemistry.labels import parse_label
from ionsearch.chemistry.proforma import parse_own, parse_peptide
from ionsearch.core.errors import InputError
from ionsearch.matching.peptides.shifts.channels import as_if_in
from ionsearch.matching.peptides.shifts.records import FORM, packed, unpacked
from ionsearch.matching.peptides.shifts.table import NO_ENTRY
from ionsearch.matching.peptides.space import chemistry_of

K4, K8, R6, R10 = "[Label:2H(4)]", "[Label:13C(6)15N(2)]", "[Label:13C(6)]", "[Label:13C(6)15N(4)]"
D0, D4, D8 = "[Dimethyl]", "[Dimethyl:2H(4)]", "[Dimethyl:2H(6)13C(2)]"
FASTA = ">P\nMARLVNELTEFAKAGFDSKVLTEYHRYICDNQDTISSKHLVDEPQNLIERQTALVELWHSDKGDFAEVTWLAHEY\n"
NITROGEN = mass.nist_mass["N"][15][0] - mass.nist_mass["N"][14][0]


def found(folder, spectra, **settings):
    """The first rank of each spectrum."""
    mgf = "".join(mgf_entry(form, title=f"s{number:02}") for number, form in enumerate(spectra))
    result = search_text(folder, mgf, FASTA, keep_all=True, fdr=1.0, threads=1, **settings)
    return result.psms.filter(rank=1).sort("spectrum_id"), result


def in_15n(peptidoform):
    """With each residue's heavy nitrogens as a mass."""

    def heavy(residue):
        return f"{residue[0]}[{NITROGEN * mass.std_aa_comp[residue[0]]['N']:+.6f}]"

    return re.sub(r"[A-Z](?![^\[]*\])", heavy, peptidoform)


@pytest.mark.parametrize(
    ("label", "isobaric", "gains"),
    [
        ("TMT", "tmt", {}),
        ("silac", "", {"light": 0, "heavy": 18.0225}),
        ("silac:K8+tmtpro", "tmtpro", {"light": 0, "heavy": 8.0142}),
        ("silac:K8,R10/K4,R6", "", {"light": 0, "medium": 10.0452, "heavy": 18.0225}),
        ("dimethyl:0/8", "", {"light": 56.0626, "heavy": 72.1513}),
        ("15N", "", {"light": 0, "heavy": 6.9792}),
    ],
)
def test_a_label_gives_its_channels_from_the_lightest(label, isobaric, gains):
    parsed = parse_label(label)
    assert (parsed.isobaric, [channel.name for channel in parsed.channels]) == (isobaric, list(gains))
    for channel in parsed.channels:
        assert channel.mass("AKR") - mass.fast_mass("AKR") == pytest.approx(gains[channel.name], abs=1e-4)
        assert all(unimod()[tag.name].mass == tag.mass for tag in channel.tags.values())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"label": "silak"}, 'did you mean "silac"'),
        ({"label": "silac:K7"}, "no SILAC channel"),
        ({"label": "silac:K4,K8"}, "no SILAC channel"),
        ({"label": "silac:K8/K8"}, "different channels"),
        ({"label": "dimethyl:4"}, "two or three"),
        ({"label": "dimethyl+tmt"}, "both take the amines"),
        ({"label": "silac+15n"}, "two labels of one kind"),
        ({"label": "silac", "fixed_mods": ["Label:13C(6)@K"]}, "both fixed"),
        ({"label": "15n", "fixed_mods": ["Label:13C(6)@K"]}, "both fixed"),
        ({"label": "silac", "variable_mods": ["Label:13C(6)15N(2)@K"]}, "both fixed and variable"),
    ],
)
def test_a_label_that_cannot_be_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        chemistry_of(unimod(), ionsearch.SearchSettings(**settings))


def test_silac_peptides_are_found_in_their_channels_with_any_modification(tmp_path):
    expected = [
        ("LVNELTEFAK", "light", None),
        (f"LVNELTEFAK{K4}", "medium", None),
        (f"LVNELTEFAK{K8}", "heavy", None),
        ("GDFAEVTWLAHEY", "light", None),
        (f"AGFDSK{K8}[GG]VLTEYHR{R10}", "heavy", None),
        (f"AGFDSK{K4}[Acetyl]VLTEYHR{R6}", "medium", "Acetyl"),
        (f"YIC[Carbamidomethyl]DNQDT[Phospho]ISSK{K8}", "heavy", "Phospho"),
        (f"HLVDEP[Label:13C(5)15N(1)]QNLIER{R10}", "heavy", "Label:13C(5)15N(1)"),
        (f"QTALVELW{R10}[Trp->Arg]HSDK{K8}", "heavy", "Trp->Arg"),
    ]
    spectra = [row[0] for row in expected]
    psms, result = found(tmp_path, spectra, label="silac:K4,R6/K8,R10", variable_mods=["GG@K"])
    assert psms.select("peptidoform", "channel", "modification").rows() == expected
    assert set(result.sites["modification"]) == {"GG", "Acetyl", "Phospho", "Label:13C(5)15N(1)", "Trp->Arg"}


def test_a_label_lies_beneath_tmt_and_leaves_with_its_residue(tmp_path):
    spectra = [
        f"[TMT6plex]-LVNELTEFAK{K8}[TMT6plex]",
        "[TMT6plex]-LVNELTEFAK[TMT6plex]",
        f"[TMT6plex]-AGFDSK{K8}[Acetyl]VLTEYHR{R10}",
        f"[TMT6plex]-AGFDSK[Lys->Thr]VLTEYHR{R10}",
    ]
    psms, _ = found(tmp_path, spectra, label="silac+tmt")
    assert psms["peptidoform"].to_list() == spectra


def test_a_modification_of_an_amine_replaces_its_dimethyl(tmp_path):
    spectra = [f"{tag}-LVNELTEFAK{tag}" for tag in (D0, D4, D8)]
    spectra += [f"{D8}-AGFDSK[GG]VLTEYHR", f"{D4}-AGFDSK[Acetyl]VLTEYHR", f"{D0}-AGFDSK[GG]VLTEYHR"]
    psms, result = found(tmp_path, spectra, label="dimethyl:0/4/8", variable_mods=["GG@K"])
    assert psms["peptidoform"].to_list() == spectra
    assert psms["channel"].to_list() == ["light", "medium", "heavy", "heavy", "medium", "light"]
    assert set(result.sites["modification"]) == {"GG", "Acetyl"}


def test_15n_is_a_prefix_and_a_residue_loses_heavy_nitrogen(tmp_path):
    plain = ["YIC[Carbamidomethyl]DNQDT[Phospho]ISSK", "Q[Gln->pyro-Glu]TALVELWHSDK", "LVNELTEF[Phe->Trp]AK"]
    spectra = [in_15n(form) for form in plain]
    spectra[1] = spectra[1].replace(f"{2 * NITROGEN:+.6f}", f"{NITROGEN:+.6f}", 1)
    spectra[2] = spectra[2].replace(f"F[{NITROGEN:+.6f}", f"F[{2 * NITROGEN:+.6f}")
    psms, result = found(tmp_path, [*spectra, "LVNELTEFAK"], label="15n")
    assert psms["peptidoform"].to_list() == [*(f"<15N>{form}" for form in plain), "LVNELTEFAK"]
    assert result.sites.filter(modification="Phospho")["peptide_site"].to_list() == [8]
    for text, spectrum in zip(psms["peptidoform"], spectra, strict=False):
        for parse in parse_own, parse_peptide:
            form = parse(text, unimod())
            bare = [mass.std_aa_mass[residue] for residue in form.peptide]
            assert form.shifts + bare == pytest.approx(residue_masses(spectrum), abs=1e-4)


@pytest.mark.parametrize("variable", ["GG@K", "Label:13C(6)15N(2)+GG@K"])
def test_a_fixed_label_adds_to_a_modification_unless_that_holds_the_label(tmp_path, variable):
    fixed, spectrum = ["Label:13C(6)15N(2)@K"], f"AGFDSK{K8}[GG]VLTEYHR"
    psms, _ = found(tmp_path, [spectrum], fixed_mods=fixed, variable_mods=[variable], closed=True)
    expected = spectrum if variable == "GG@K" else "AGFDSK[Label:13C(6)15N(2)+GG]VLTEYHR"
    assert psms.select("peptidoform", "channel").rows() == [(expected, None)]


def test_a_variable_label_adds_to_a_fixed_modification(tmp_path):
    spectrum = f"[TMT6plex]-LVNELTEFAK{K8}[TMT6plex]"
    psms, _ = found(tmp_path, [spectrum], label="tmt", variable_mods=["Label:13C(6)15N(2)@K"])
    assert psms["peptidoform"].to_list() == [spectrum]


def test_a_co_isolated_partner_is_a_lower_rank(tmp_path):
    light, heavy = "HLVDEPQNLIERQTALVELWHSDK", f"HLVDEPQNLIERQTALVELWHSDK{K4}"
    peaks = dict.fromkeys(np.concatenate(fragments(heavy)), 300)
    peaks |= dict.fromkeys(np.concatenate(fragments(light)), 1000)
    lines = "".join(f"{mz:.5f} {height}\n" for mz, height in sorted(peaks.items()))
    precursor = (residue_masses(light).sum() + WATER) / 3 + PROTON
    mgf = f"BEGIN IONS\nTITLE=both\nPEPMASS={precursor:.5f}\nCHARGE=3+\n{lines}END IONS\n"
    psms = search_text(tmp_path, mgf, FASTA, label="silac:K4", fdr=1.0).psms
    assert psms.select("rank", "peptidoform").rows() == [(1, light), (2, heavy)]


def test_saved_and_sliced_indexes_give_the_same_psms(tmp_path):
    spectra = ["LVNELTEFAK", f"LVNELTEFAK{K8}", f"AGFDSK{K8}[Acetyl]VLTEYHR{R10}"]
    psms, _ = found(tmp_path, spectra, label="silac")
    for _ in range(2):
        again, result = found(tmp_path, spectra, label="silac", index_folder=tmp_path / "i", max_memory="8KB")
        assert again.equals(psms)
        assert any("slices" in notice for notice in result.summary["notices"])
    assert len(list((tmp_path / "i").iterdir())) == 2


def test_a_channel_learns_from_what_the_others_saw():
    chemistry = chemistry_of(unimod(), ionsearch.SearchSettings(label="dimethyl"))
    everything, light = chemistry.joined_shifts(), chemistry.shifts
    entry = next(
        number
        for number in range(len(light.source), len(everything.source))
        if (everything.entry(number).name, everything.entry(number).site.residue) == ("GG", "K")
    )
    forms = np.zeros(1, FORM)
    forms["entry"], forms["entry"][0, 0] = NO_ENTRY, entry
    seen = as_if_in(light, pl.DataFrame({"form": packed(forms)}), everything)
    known = light.entry(unpacked(seen["form"])["entry"][0, 0])
    assert (known.name, known.site.residue) == ("GG", "K")
    assert known.shift - everything.entry(entry).shift == pytest.approx(4.0251, abs=1e-4)
