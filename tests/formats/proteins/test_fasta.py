import textwrap

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.proteins.fasta import read_proteins


def read(folder, text, **options):
    (folder / "a.fa").write_text(text, encoding="utf-8")
    journal = Journal()
    return read_proteins([folder / "a.fa"], journal, **options), " ".join(journal.notices)


@pytest.mark.parametrize(
    "text",
    [
        ">a one > two\nPEPK\n>b\nMX*UOK\n",
        "; note\n\n> a\tone > two \npe\n; note\n\npk* \n >b\nMX* UOK",
        ">a one > two\nPEPK\n\ufeff>b\nMX*\xa0UOK\n",
    ],
)
def test_forms(tmp_path, text):
    assert read(tmp_path, text)[0][:5] == (["a", "b"], ["PEPK", "MX*UOK"], ["one > two", ""], set(), {})


@pytest.mark.parametrize(
    ("body", "sequence", "remark"),
    [
        ("PEK*MEK*", "PEK*MEK", "start of the next: 1 (first at line 3, b)"),
        ("PEK.MEK.", "PEK*MEK", "start of the next: 1 (first at line 3, b)"),
        ("PEK\n--M.EK", "PEKMEK", "not counted in positions: 3 (first at line 5)"),
        ("  1 pek mek\n  7 wlk 9", "PEKMEKWLK", "ignored: 3 (first at line 4)"),
        ("PXBZK", "PXBZK", "not searched: 3 (first at line 3, b)"),
        ("PJK", "PJK", "read as L: 1 (first at line 3, b)"),
        ("PEK\n>\nMEK", "PEK", "named by their number: 1 (first at line 5)"),
    ],
)
def test_what_is_no_plain_residue_is_told_with_its_place(tmp_path, body, sequence, remark):
    proteins, notices = read(tmp_path, f">a\nWUOK*\n>b\n{body}\n")
    assert proteins.sequences[:2] == ["WUOK", sequence]
    assert (
        notices.startswith("a.fa has ") and notices.endswith(f"{remark}.") and notices.count("first at") == 1
    )


@given(st.lists(st.text("DEFHIKLMPQRSVWYBJXZ", min_size=1), min_size=1), st.integers(1, 80))
def test_any_line_width(tmp_path_factory, sequences, width):
    text = "".join(f">p{n}\n{textwrap.fill(sequence, width)}\n" for n, sequence in enumerate(sequences))
    assert read(tmp_path_factory.getbasetemp(), text)[0].sequences == sequences


def test_repeats_and_empty_entries_lose_nothing(tmp_path):
    proteins, notices = read(tmp_path, ">a\nPEK\n>a\nPEK\n>a\nMEK\n>b\nPEK\n>empty\n")
    assert proteins[:2] == (["a", "a", "b"], ["PEK", "MEK", "PEK"])
    for words in (
        "repeats of a protein, left out: 1 (first at line 3, a)",
        "name 1 times",
        "sequence 1 times",
        "without a sequence, left out: 1",
    ):
        assert words in notices


@pytest.mark.parametrize(
    "decoy", ["rev_sp|P1|A", "DECOY_a", "XXX_a", "a_REVERSED", "sp|P1_REVERSED|A", "##a"]
)
def test_decoys_are_dropped_but_the_protein_rev_is_not(tmp_path, decoy):
    proteins, notices = read(tmp_path, f">sp|P04618|REV_HV1H2\nPEK\n>{decoy}\nKEP\n", decoy_prefix="##")
    assert proteins.names == ["sp|P04618|REV_HV1H2"]
    assert "makes its own), left out: 1 (first at line 3" in notices


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (">a\n" + "acgtn" * 20, "nucleotides"),
        ("BEGIN IONS\n", "not FASTA"),
        (">a\n", "no protein"),
        (">rev_a\nPEK\n", "only decoys"),
        (">a\nPE4K\n", "line 2: '4'"),
        ("\n>a\nPEK\n>b\n;c\nPEK>c\n", "line 6: '>' starts a header inside a line"),
    ],
)
def test_errors(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_decoys_under_an_unknown_mark_are_noticed_and_names_stay_whole(tmp_path):
    sequences = ["PEPTLDEK" + "SAMPLER" * number for number in range(1, 9)]
    text = "".join(f">a;{n}\n{one}\n>bogus{n}\n{one[::-1]}\n" for n, one in enumerate(sequences))
    proteins, notices = read(tmp_path, text)
    assert proteins.names[0] == "a,0" and "--decoy-prefix" in notices


def test_quotation_marks_around_a_header_are_no_part_of_its_name(tmp_path):
    text = '">a one, ""two"""\nPEK\n>"rev_a"\nKEP\n>"b three" \nMEK\n>c "four"\nWEK\n'
    proteins, notices = read(tmp_path, text)
    assert proteins[:3] == (["a", "b", "c"], ["PEK", "MEK", "WEK"], ['one, "two"', "three", '"four"'])
    assert "read without them: 3 (first at line 1)" in notices
