import polars as pl

import ionsearch
from ionsearch.cli import main
from ionsearch.evaluation.simulation import compare
from ionsearch.formats.tables import read_table


def test_the_demo_finds_what_it_plants_and_its_settings_repeat_the_run(tmp_path, capsys):
    out, again = tmp_path / "demo", tmp_path / "again"
    assert main(["demo", "--out", str(out)]) == 0
    printed = capsys.readouterr().out
    assert "simulated" in printed and "Phospho" in printed

    found = compare(read_table(out / "sample/truth.tsv"), read_table(out / "psms.tsv"))
    findable = found.filter(pl.col("planted") != "nothing in the FASTA")
    assert (findable["right_in_full"] / findable["spectra"]).min() > 0.6
    assert found["wrong_peptide"].sum() < 0.03 * found["right_peptide"].sum()

    inputs = [out / "sample/simulated.mgf", "--fasta", out / "sample/simulated.fasta"]
    assert main(["search", *map(str, [*inputs, "--config", out / "settings.toml", "--out", again])]) == 0
    assert (again / "psms.tsv").read_bytes() == (out / "psms.tsv").read_bytes()


def test_every_exported_name_loads():
    assert all(hasattr(ionsearch, name) for name in ionsearch.__all__)
    assert not hasattr(ionsearch, "serch")
