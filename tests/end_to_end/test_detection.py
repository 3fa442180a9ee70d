"""Simulated samples of each preparation, searched with no flag."""

import dataclasses
import pickle
import re

import numpy as np
import polars as pl
import pytest
from ideal import mgf_entry
from summaries import changed

import ionsearch
from ionsearch import SearchSettings, read_settings
from ionsearch.chemistry.labels import LABELS, UNLABELLED, parse_label
from ionsearch.cli import main
from ionsearch.matching.peptides.detection.evidence import best_trial
from ionsearch.settings.declarations import is_unset
from ionsearch.workflows.search import pilot

RANDOM = np.random.default_rng(0)
PROTEINS = ["".join(RANDOM.choice(list("AACDEEFGGHKKLLMNPQRRSSTVVWY"), 400)) for _ in range(60)]
ISOTOPE_LABELS = "silac", "silac:K8", "silac:K4,R6/K8,R10", "dimethyl", "15n", "silac+tmt"
CUTS = {
    "trypsin": "(?<=[KR])",
    "lys-c": "(?<=K)",
    "arg-c": "(?<=R)",
    "glu-c": "(?<=[DE])",
    "asp-n": "(?=D)",
    "nonspecific": None,
}


def spectra(enzyme="trypsin", cysteine="Carbamidomethyl", label="", reporters=True, phosphates=0, count=150):
    cut, (isobaric, _, channels) = CUTS[enzyme], parse_label(label)
    pieces = (re.split(cut, text) if cut else re.findall(".{9}", text) for text in PROTEINS)
    peptides = [piece for some in pieces for piece in some if 8 <= len(piece) <= 20][:count]
    tag = f"[{LABELS[isobaric].modification}]" if isobaric else ""
    entries = []
    for number, peptide in enumerate(peptides):
        channel = channels[number % len(channels)] if channels else UNLABELLED
        tags = {"K": tag, "C": f"[{cysteine}]" * bool(cysteine)}
        gains = [channel.gain_at(residue) for residue in peptide]
        gains[0] += channel.gain_at("N-term")
        form = "".join(
            residue + tags.get(residue, "") + f"[{gain:+.5f}]" * bool(gain)
            for residue, gain in zip(peptide, gains, strict=True)
        )
        form = form.replace("S", "S[Phospho]", number < phosphates)
        entry = mgf_entry(f"{tag}-{form}".removeprefix("-"), title=number)
        peaks = LABELS[isobaric].reporters.values() if isobaric and reporters else ()
        entries.append(entry.replace("END", "".join(f"{mz} 900\n" for mz in peaks) + "END"))
    return "".join(entries)


@pytest.fixture
def fasta(tmp_path):
    (path := tmp_path / "db.fasta").write_text("".join(f">P{n}\n{text}\n" for n, text in enumerate(PROTEINS)))
    return path


@pytest.fixture
def search(tmp_path, fasta):
    def search(*runs, settings=None, **keywords):
        paths = [tmp_path / f"run{number}.mgf" for number in range(len(runs))]
        for path, text in zip(paths, runs, strict=True):
            path.write_text(text)
        return ionsearch.search(paths, fasta, settings or SearchSettings(**keywords), out=tmp_path / "out")

    return search


def said(result, words):
    return [notice for notice in result.summary["notices"] if words in notice]


def test_an_ordinary_sample_is_indexed_once_and_searched_as_without_detection(search, monkeypatch):
    undetected = search(spectra(), detect=False)
    indexes, build = [], pilot.build_space
    monkeypatch.setattr(pilot, "build_space", lambda *given: indexes.append(given) or build(*given))
    result = search(spectra())
    assert len(indexes) == 1 and result.psms.equals(undetected.psms)
    assert (changed(result.summary), undetected.summary["detected"]) == ({}, {})
    assert list(result.summary["detected"]) == ["enzyme", "alkylation"]
    assert result.summary["notices"] == undetected.summary["notices"]


@pytest.mark.parametrize(
    ("sample", "expected", "closed"),
    [
        *(({"label": name}, {"label": name}, False) for name in LABELS),
        *(({"label": name}, {"label": name}, False) for name in ISOTOPE_LABELS),
        ({"label": "silac"}, {"label": "silac"}, True),
        ({"label": "tmt", "reporters": False}, {"label": "tmt"}, False),
        ({"label": "itraq4", "reporters": False}, {"label": "itraq4"}, True),
        *(({"enzyme": name}, {"enzyme": name}, False) for name in ("lys-c", "arg-c", "glu-c", "asp-n")),
        ({"enzyme": "glu-c"}, {"enzyme": "glu-c"}, True),
        ({"cysteine": ""}, {"alkylation": "none"}, False),
        ({"cysteine": ""}, {"alkylation": "none"}, True),
        ({"cysteine": "Methylthio"}, {"alkylation": "Methylthio@C"}, False),
        (
            {"label": "tmtpro", "enzyme": "lys-c", "cysteine": "Nethylmaleimide"},
            {"label": "tmtpro", "enzyme": "lys-c", "alkylation": "Nethylmaleimide@C"},
            False,
        ),
    ],
)
def test_each_preparation_is_detected_and_applied(search, sample, expected, closed):
    result = search(spectra(**sample), closed=closed)
    assert changed(result.summary) == expected
    assert result.psms.filter(match_type="exact", rank=1).height >= 148
    assert all(said(result, f"{value}:".replace("none", "no alkylation")) for value in expected.values())


def test_the_settings_that_were_used_are_written_and_repeat_the_search(search, tmp_path):
    sample = spectra(label="tmt", enzyme="lys-c", cysteine="")
    first = search(sample)
    used = read_settings(tmp_path / "out/settings.toml")
    assert used == SearchSettings(label="tmt", enzyme="lys-c", fixed_mods=())
    assert "enzyme = &#34;lys-c&#34;" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    again = search(sample, settings=used)
    assert again.psms.equals(first.psms) and again.summary["detected"] == {}
    assert ionsearch.quantify(tmp_path / "out").summary["label"] == "tmt"


@pytest.mark.parametrize(
    ("given", "left"),
    [
        (["--enzyme", "trypsin"], {"label", "alkylation"}),
        (["--fixed-mod", "Carbamidomethyl@C"], {"label", "enzyme"}),
        (["--variable-mod", "Methylthio@C"], {"label", "enzyme"}),
        (["--label", "none", "--enzyme", "trypsin"], set()),
        (["--fixed-mod", "TMT6plex@K", "--fixed-mod", "TMT6plex@N-term"], {"enzyme"}),
        (["--no-detect"], set()),
        ('enzyme = "trypsin"', {"label", "alkylation"}),
        ("search_enzyme_cut_1 = KR", {"label", "alkylation"}),
    ],
)
def test_what_the_user_set_wins_though_it_is_the_default(tmp_path, fasta, given, left):
    (tmp_path / "run.mgf").write_text(spectra(label="tmt", enzyme="lys-c", cysteine=""))
    if isinstance(given, str):
        (tmp_path / "config").write_text(given)
        given = ["--config", tmp_path / "config"]
    command = ["search", tmp_path / "run.mgf", "--fasta", fasta, "--out", tmp_path / "out", *given]
    assert main([*map(str, command)]) == 0
    used, default = read_settings(tmp_path / "out/settings.toml"), SearchSettings()
    assert bool(used.label) == ("label" in left)
    assert (used.enzyme != default.enzyme) == ("enzyme" in left)
    assert (used.fixed_mods == ()) == ("alkylation" in left)


def test_a_copy_of_the_settings_remembers_what_was_set():
    settings = SearchSettings(enzyme="trypsin")
    assert settings == SearchSettings() and hash(settings) == hash(SearchSettings())
    for copy in (
        dataclasses.replace(settings, fdr=0.05),
        SearchSettings(**dataclasses.asdict(settings)),
        pickle.loads(pickle.dumps(settings)),
    ):
        assert [*map(is_unset, (copy.enzyme, copy.label, copy.fixed_mods))] == [False, True, True]
    assert not is_unset(settings.all_set().fixed_mods)


def test_reporter_ions_beside_unlabelled_peptides_are_no_label(search):
    result = search(spectra().replace("END", "126.1277 900\n127.1248 900\nEND"))
    assert not changed(result.summary) and result.psms.filter(match_type="exact").height >= 148
    assert said(result, "show the reporter ions of tmt") and not said(result, "Detected")


def test_an_enrichment_is_reported_and_stays_unexpected(search):
    result = search(spectra(phosphates=60))
    assert result.summary["detected"]["enrichment"]["value"] == "Phospho" and not changed(result.summary)
    assert result.psms.filter(modification="Phospho")["modification_q_value"].count() >= 30


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (spectra(count=10), "The enzyme is unclear: too few"),
        (spectra(enzyme="nonspecific", count=600), "The enzyme is unclear"),
        (spectra(cysteine="") + spectra().replace("TITLE=", "TITLE=b"), "The alkylation is unclear"),
    ],
    ids=["small", "nonspecific", "half alkylated"],
)
def test_unclear_evidence_leaves_the_default(search, sample, words):
    result = search(sample)
    assert said(result, words) and not changed(result.summary)


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"label": "tmt"}, "label: tmt in run1; none in run0, run2"),
        ({"enzyme": "lys-c"}, "enzyme: lys-c in run1; trypsin in run0, run2"),
        ({"cysteine": ""}, "alkylation: none in run1; Carbamidomethyl@C in run0, run2"),
    ],
)
def test_runs_that_disagree_are_named(search, odd, words):
    result = search(spectra(), spectra(**odd), spectra())
    assert said(result, words) and not changed(result.summary)


def test_detection_cannot_tell_a_decoy_from_a_target(search, monkeypatch):
    sample = spectra(enzyme="glu-c", cysteine="")
    honest, sure = search(sample).summary["detected"], pilot.sure_psms
    monkeypatch.setattr(
        pilot, "sure_psms", lambda rows, chemistry: sure(rows.with_columns(~pl.col("is_decoy")), chemistry)
    )
    assert search(sample).summary["detected"] == honest and len(honest) == 2


def test_a_trial_must_gain_far_more_than_it_loses():
    found = {"usual": range(100), "same": range(105), "other": range(30, 150), "more": range(5, 130)}
    assert best_trial("usual", ["same", "other"], lambda name: set(found[name])) is None
    assert best_trial("usual", found, lambda name: set(found[name])).value == "more"


def test_validate_builds_its_entrapment_sequences_for_the_detected_enzyme(tmp_path, fasta):
    (run := tmp_path / "run.mgf").write_text(spectra(enzyme="lys-c", cysteine="Methylthio"))
    result = ionsearch.validate(run, fasta, out=tmp_path / "out")
    used = read_settings(tmp_path / "out/entrapment.toml", ionsearch.ValidateSettings)
    assert changed(result.summary) == {"enzyme": used.enzyme, "alkylation": used.fixed_mods[0]}
    assert used.enzyme == "lys-c" and result.psms.equals(ionsearch.validate(run, fasta, used).psms)
