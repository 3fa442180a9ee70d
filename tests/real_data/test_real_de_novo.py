"""De novo readings of real spectra whose peptides no model has seen."""

from de_novo_benchmark import figures, judged
from test_real_searches import yardstick

import ionsearch


def test_most_peptides_are_read_right_and_the_sure_ones_nearly_all(shared, tmp_path):
    data = shared / "data"
    yardstick(
        shared,
        "make_forms.py",
        "labelled",
        tmp_path,
        data / "library/test.mgf.gz",
        data / "fasta/crap.fasta.gz",
    )
    ionsearch.denovo(tmp_path / "spectra.mgf", out=tmp_path / "out")
    found = figures(judged(tmp_path / "out/denovo.tsv", tmp_path)).row(0, named=True)
    assert found["peptides"] >= 0.53
    assert found["residues"] >= 0.74
    assert found["sure"] >= 0.29 * found["spectra"]
    assert found["sure_right"] >= 0.91 * found["sure"]
