import csv
import errno
import json
import os
import signal
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ionsearch import InputError
from ionsearch.formats.store.results import MANIFEST, OutputFolder
from ionsearch.formats.tables import read_table, write_table

EARLIER = {"psms.tsv": "old", "peptides.tsv": "old"}


def write(out, files, **options):
    with OutputFolder(out, **options) as folder:
        for name, text in files.items():
            folder.text(name, text)


def contents(out):
    return {path.name: path.read_text() for path in out.iterdir() if path.name != MANIFEST}


def cells(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture
def out(tmp_path):
    write(tmp_path / "out", EARLIER)
    return tmp_path / "out"


def test_our_stale_files_go_and_others_stay(out):
    (out / "notes.txt").write_text("mine")
    write(out, {"psms.tsv": "new"})
    assert contents(out) == {"psms.tsv": "new", "notes.txt": "mine"}


def test_a_command_can_add_to_the_results(out):
    write(out, {"quant.tsv": "old", "tests.tsv": "old"}, names=[], keep_earlier=True)
    write(out, {"quant.tsv": "new"}, names=["quant.tsv", "tests.tsv"], keep_earlier=True)
    assert contents(out) == EARLIER | {"quant.tsv": "new"}
    write(out, {"psms.tsv": "new"})
    assert contents(out) == {"psms.tsv": "new"}


def test_a_foreign_file_with_our_name_is_refused_before_the_work(out):
    (out / "summary.json").write_text("mine")
    with pytest.raises(InputError, match=r"summary\.json: was not written by ionsearch"), OutputFolder(out):
        pytest.fail("the work began")
    assert contents(out) == EARLIER | {"summary.json": "mine"}


def test_a_foreign_file_that_appears_during_the_work_is_kept(out):
    with pytest.raises(InputError), OutputFolder(out) as folder:
        folder.text("summary.json", "ours")
        (out / "summary.json").write_text("mine")
    assert contents(out) == EARLIER | {"summary.json": "mine"}


@pytest.mark.parametrize("place", ["psms.tsv", "psms.tsv/below"])
def test_a_place_that_cannot_be_a_folder_is_refused(out, place):
    with pytest.raises(InputError, match=r"psms\.tsv"):
        write(out / place, {})


def test_an_interrupted_command_changes_nothing(out):
    for path in (out, out / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt), OutputFolder(path) as folder:
            folder.text("psms.tsv", "new")
            raise KeyboardInterrupt
    assert contents(out) == EARLIER


def test_a_full_disk_changes_nothing(out, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write(out, {"psms.tsv": "new"})
    assert contents(out) == EARLIER


def before_move(monkeypatch, number, action):
    moves, replace = iter(range(100)), Path.replace

    def move(source, target):
        if next(moves) == number:
            action()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", move)


@pytest.mark.parametrize("move", range(6))
def test_a_locked_file_at_any_step_changes_nothing(out, monkeypatch, move):
    def locked():
        raise PermissionError(errno.EACCES, "in use")

    before_move(monkeypatch, move, locked)
    with pytest.raises(InputError, match="in use"):
        write(out, {"psms.tsv": "new", "summary.json": "new"})
    assert contents(out) == EARLIER


def test_ctrl_c_waits_until_all_files_are_in_place(out, monkeypatch, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    before_move(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write(out, {"psms.tsv": "new"})
    assert contents(out) == {"psms.tsv": "new"}


@pytest.mark.parametrize("manifest", ["{", "[]", '{"format_version": 2}'])
def test_an_unreadable_manifest_is_refused(out, manifest):
    (out / MANIFEST).write_text(manifest)
    with pytest.raises(InputError, match="another --out"):
        write(out, {})
    assert contents(out) == EARLIER


def test_json_is_standard(out):
    with OutputFolder(out) as folder:
        folder.json("summary.json", {"count": np.int64(3), "rates": [np.float32("nan")], "run": Path("é")})
    assert json.loads((out / "summary.json").read_bytes()) == {"count": 3, "rates": [None], "run": "é"}


@given(st.lists(st.text("=+-@'\" \t\r\n01aé", min_size=1), min_size=1))
@example(["007", "1"])
def test_text_stays_text(tmp_path_factory, titles):
    path = tmp_path_factory.getbasetemp() / "titles.tsv"
    write_table(pl.DataFrame({"spectrum_id": titles, "rank": 1}), path)
    for title, row in zip(titles, cells(path), strict=True):
        assert row["spectrum_id"] in (title, f"'{title}")
        assert not row["spectrum_id"].lstrip().startswith(tuple("=+-@"))
    assert read_table(path)["spectrum_id"].to_list() == titles


def test_numbers_are_short_but_q_values_are_exact(tmp_path):
    q_values = [0.010000001, 1 / 300, 0.01]
    frame = pl.DataFrame(
        {
            "mass_shift": [-17.02654910101, float("nan"), None],
            "pep": [1e-30 / 3, 0.0, 0.1 + 0.2],
            "rt": pl.Series([3600.1, None, 0.1], dtype=pl.Float32),
            "is_decoy": [True, False, None],
            "q_value": q_values,
        }
    )
    write_table(frame, tmp_path / "t.tsv")
    assert [list(row.values())[:4] for row in cells(tmp_path / "t.tsv")] == [
        ["-17.026549", "3.33333e-31", "3600.1", "true"],
        ["", "0.0", "", "false"],
        ["", "0.3", "0.1", ""],
    ]
    assert read_table(tmp_path / "t.tsv")["q_value"].to_list() == q_values


def test_an_empty_table_keeps_its_header(tmp_path):
    write_table(pl.DataFrame(schema={"peptide": pl.String, "score": pl.Float64}), tmp_path / "t.tsv")
    assert read_table(tmp_path / "t.tsv").columns == ["peptide", "score"]
