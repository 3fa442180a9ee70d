import pytest

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.libraries.retention import read_retention
from ionsearch.formats.unimod import read_unimod

UNIMOD = read_unimod()


def read(tmp_path, text):
    (tmp_path / "times.csv").write_text(text)
    journal = Journal()
    return read_retention(tmp_path / "times.csv", UNIMOD, journal), journal


@pytest.mark.parametrize(
    "text",
    [
        "seq,modifications,tr\nAMK,2|Oxidation,1\nAMK,2|Oxidation,2.5\nAMK,2|Oxidation,9\nACK,,4\n",
        "Sequence,Modified Sequence,Retention time\nAMK,_AM(ox)K_,2.5\nACK,_ACK_,4\n",
        "peptidoform;RT (min)\nAM[+15.995]K;2\nAM[Oxidation]K;3,0\n\nAC[Carbamidomethyl]K;4",
    ],
)
def test_layouts_agree_and_repeats_are_pooled(tmp_path, text):
    table, _ = read(tmp_path, text)
    assert (table.peptides, table.time.tolist()) == (["AMK", "ACK"], [2.5, 4])
    assert table.forms.shift == pytest.approx([0, 15.995, 0, 0, 57.021, 0], abs=1e-3)


def test_bad_rows_are_counted(tmp_path):
    table, journal = read(
        tmp_path, "seq,modifications,tr\nAK,,1\nAK,,NA\nAK,9|Acetyl,1\nAK,1|What,1\nAK,Acetyl,1\n"
    )
    assert table.peptides == ["AK"]
    assert list(journal.skipped.values()) == [1, 1, 1, 1]
    assert "without a retention time, left out: 1 (first at line 3)" in journal.notices[0]


@pytest.mark.parametrize("text", ["", "a,b\n1,2\n", "seq,tr\n", "seq,tr\nAK,1,5\n", 'seq,tr\n"AK,1\n'])
def test_a_bad_table_is_named(tmp_path, text):
    with pytest.raises(InputError, match=r"times\.csv"):
        read(tmp_path, text)
