"""The consensus, on simulated engines whose truth is known."""

import numpy as np
import polars as pl
import pytest

import ionsearch
from ionsearch import CombineSettings, InputError
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import find_enzyme
from ionsearch.database.occurrences import find_occurrences
from ionsearch.database.proteome import build_proteome
from ionsearch.formats.proteins.fasta import read_proteins

SPECTRA, RIVALS = 4000, 6


def peptide(*numbers):
    letters = "".join("ADEFGHNQST"[int(digit)] for number in numbers for digit in f"{number:04}")
    return letters + "K"


def engine(seed, decoys=0):
    """Each spectrum has as many false targets as decoys, and chance fools every engine alike.

    Half have a true peptide too, which is rival 0. Engines with the same `decoys` have the same decoys.
    """
    targets = np.random.default_rng(100).normal(size=(SPECTRA, RIVALS + 1))
    targets[:, 0] = np.where(np.arange(SPECTRA) % 2, 2 * targets[:, 0] + 4, -99)
    luck = np.hstack([targets, np.random.default_rng(200 + decoys).normal(size=(SPECTRA, RIVALS))])
    score = luck + np.random.default_rng(seed).normal(size=luck.shape)
    best = score.argmax(axis=1)
    return pl.DataFrame(
        {
            "run": "run",
            "spectrum_id": [f"scan={scan}" for scan in range(SPECTRA)],
            "rank": 1,
            "peptide": [
                peptide(scan, rival + 100 * decoys * (rival > RIVALS)) for scan, rival in enumerate(best)
            ],
            "mass_shift": 0.0,
            "proteins": np.where(best > RIVALS, "rev_false", np.where(best > 0, "false", "true")),
            "is_decoy": best > RIVALS,
            "score": score.max(axis=1),
            "hyperscore": score.max(axis=1),
        }
    )


def as_ours(frame):
    return frame.drop("hyperscore").with_columns(peptidoform="peptide", precursor_mz=500.0)


def combined(folder, *frames, **settings):
    paths = [folder / f"{number}.tsv" for number in range(len(frames))]
    for frame, path in zip(frames, paths, strict=True):
        frame.write_csv(path, separator="\t")
    return ionsearch.combine(paths, CombineSettings(threads=1, **settings))


def false_share(psms):
    return (psms["proteins"] == "false").mean()


def test_agreement_finds_more_at_the_same_error_rate(tmp_path):
    engines = [engine(seed) for seed in range(3)]
    result = combined(tmp_path, *engines, fdr=0.05)
    ranked = engines[0].sort("score", descending=True)["is_decoy"]
    alone = (~ranked).cum_sum().filter((ranked.cum_sum() + 1) <= 0.05 * (~ranked).cum_sum()).max()
    assert result.summary["shared_decoys"]["without_missed_cut"] == [["Sage", "Sage 2", "Sage 3"]]
    assert result.psms.height > 1.05 * alone
    assert 0.03 < false_share(result.psms) < 0.07
    assert result.psms["engines"].mode().to_list() == ["Sage;Sage 2;Sage 3"]


def test_different_decoys_do_not_hide_errors(tmp_path, monkeypatch):
    engines = [engine(seed, decoys=seed) for seed in range(3)]
    result = combined(tmp_path, *engines, fdr=0.05)
    assert any("ionsearch decoys" in notice for notice in result.summary["notices"])
    assert result.psms.height > 1000
    assert false_share(result.psms) < 0.06

    monkeypatch.setattr("ionsearch.confidence.shared_decoys._agree_on_decoys", lambda *_: True)
    assert false_share(combined(tmp_path, *engines, fdr=0.05).psms) > 0.15


def test_a_few_shared_decoys_are_not_enough(tmp_path):
    partly = pl.concat([engine(1)[:400], engine(1, decoys=1)[400:]])
    assert combined(tmp_path, engine(0), partly).summary["shared_decoys"]["without_missed_cut"] == [
        ["Sage"],
        ["Sage 2"],
    ]


@pytest.mark.parametrize("decoys", [0, 1])
def test_co_eluting_peptides_keep_their_rank(tmp_path, decoys):
    def second(frame):
        return frame.with_columns(peptide="W" + pl.col("peptide"))

    ours = as_ours(pl.concat([engine(0), second(engine(5)).with_columns(rank=2)], how="vertical_relaxed"))
    other = pl.concat([engine(1, decoys)[:2000], second(engine(1, decoys))[2000:]])
    psms = combined(tmp_path, ours, other).psms
    lower = psms.filter(rank=2)
    assert lower.height > 700 and false_share(lower) < 0.03
    assert lower["peptide"].str.starts_with("W").all()
    assert psms.select("spectrum_id", "peptide").is_unique().all()


def test_engines_that_are_sure_of_unlike_peptides_both_count(tmp_path):
    unlike = pl.col("peptide").str.replace_many(list("ADEFGHNQST"), list("CLMPVWYCLM"))
    first, other = engine(0), engine(1)
    chimeric = pl.concat([other[:2000], other[2000:].with_columns(unlike)])
    lower = combined(tmp_path, first, chimeric, fdr=0.05).psms.filter(rank=2)
    assert lower.height > 100 and false_share(lower) < 0.1
    assert lower["scan"].min() >= 2000


def test_the_order_and_the_splitting_of_files_do_not_matter(tmp_path):
    def of_two_runs(frame):
        return frame.with_columns(run=pl.format("run{}", pl.int_range(pl.len()) // 2000))

    ours, other = as_ours(of_two_runs(engine(0))), of_two_runs(engine(1))
    whole, split = combined(tmp_path, ours, other), combined(tmp_path, other[2000:], other[:2000], ours)
    assert whole.psms.height > 500
    assert whole.psms.equals(split.psms)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda frame: frame.filter(~pl.col("is_decoy")), "no decoys.*--keep-all"),
        (lambda frame: frame.filter("is_decoy"), "only decoys"),
        (lambda frame: frame.with_columns(run=pl.lit("other")), "two or more results of the same spectra"),
        (lambda _: engine(1).with_columns(run=pl.lit("other")), 'the run "run".*"other"'),
        (lambda frame: frame.with_columns(pl.col("spectrum_id") + "0000"), "shares only 0%"),
        (lambda frame: frame.with_columns(precursor_mz=700.0), "other precursors"),
        (lambda _: as_ours(engine(0)), "give each once"),
    ],
)
def test_results_that_cannot_be_joined(tmp_path, spoil, cause):
    with pytest.raises(InputError, match=cause):
        combined(tmp_path, as_ours(engine(0)), spoil(as_ours(engine(1))))


def test_one_result_is_refused_in_one_line(tmp_path, capsys):
    engine(0).write_csv(tmp_path / "one.tsv", separator="\t")
    assert main(["combine", str(tmp_path / "one.tsv"), "--out", str(tmp_path / "out")]) == 1
    assert "error: give two or more results" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_decoys_written_are_those_of_the_search(tmp_path):
    fasta, both = tmp_path / "in.fasta", tmp_path / "both.fasta"
    fasta.write_text(">one first\nMACDEKPEPTIDERSXTV\n>rev_one\nVTSREDITPEPK\n")
    assert main(["decoys", str(fasta), "--out", str(both)]) == 0
    assert both.read_text() == ">one first\nMACDEKPEPTIDERSXTV\n>rev_one\nMAEDCKPEDITPERSTXV\n"
    searched = build_proteome(read_proteins([both], Journal()), find_enzyme("trypsin"))
    assert [searched.name_of(found) for found in find_occurrences(["PEDITPER"], searched).protein] == [
        "rev_one"
    ]
    assert main(["decoys", str(both), "--out", str(fasta)]) == 1
    assert "VTSREDITPEPK" in fasta.read_text()
