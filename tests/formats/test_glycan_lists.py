import gzip
import random
from pathlib import Path

import pytest
from ideal import unimod
from pyteomics.proforma import ProForma

from ionsearch.chemistry.biosynthesis import linkage_of, n_glycans, o_glycans
from ionsearch.chemistry.glycans import Glycan, Linkage
from ionsearch.chemistry.proforma import parse_own, parse_peptide, proforma_of
from ionsearch.core.errors import InputError
from ionsearch.core.journal import Journal
from ionsearch.formats.glycans import read_glycans
from ionsearch.formats.store.settings import read_settings, settings_text
from ionsearch.settings import BenchmarkSettings, SearchSettings

MAN5, SIALYL_T, TN = Glycan(2, 5), Glycan(1, 1, neuac=1), Glycan(1)


def read(folder, text, name="list.txt", prefix=""):
    (folder / name).write_text(text)
    journal = Journal()
    return read_glycans(f"{prefix}{folder / name}", journal), " ".join(journal.notices)


def random_glycans(count):
    draw = random.Random(0)
    for _ in range(count):
        yield Glycan(draw.randint(1, 12), *(draw.choice([0, 0, 0, 1, 2, 11]) for _ in Glycan._fields[1:]))


@pytest.mark.parametrize(
    ("line", "glycan"),
    [
        ("HexNAc(2)Hex(5) % 1216.4229", MAN5),
        ("HexNAc(2)Hex(5)Na(1) % 1238.4048 sodiated", MAN5),
        ('"HexNAc(2)Hex(5)";1216,42', MAN5),
        ("Mass\tComposition\n1216.4229\tHexNAc-2_Hex-5", MAN5),
        ("H5N2", MAN5),
        ("Glycans of 2024\nHexNAc-2_Hex-5 # a glycan", MAN5),
        ("(N(H(A))) # a glycan", SIALYL_T),
        ("GlcNAc(2) Man(3) gal(2) NH4(1)", MAN5),
        ("HexNAc(1)dHex(1)Neu5Gc(1)Xylose(1)Sulfate(1)", Glycan(1, fuc=1, neugc=1, pent=1, sulfo=1)),
        ("H,N,A,G,F,pH\n(N(N(H(pH)(aH))))", Glycan(2, 3, phospho=1)),
        ("(N(H(K))(A(Y)))", Glycan(1, 1, neuac=1, kdn=1)),
    ],
)
def test_each_programs_spelling(tmp_path, line, glycan):
    assert read(tmp_path, line, prefix="n:")[0] == ((glycan,), ())


def test_any_glycan_is_read_back_from_each_notation(tmp_path):
    glycans = tuple(sorted(set(random_glycans(200))))

    def chain(glycan):
        return "".join(f"({sugar}" * count for sugar, count in glycan.counts.items()) + ")" * sum(glycan)

    def dashed(glycan):
        return "_".join(f"{sugar}-{count}" for sugar, count in glycan.counts.items())

    for spell in str, chain, dashed, lambda glycan: f"{glycan} % {glycan.mass:.3f}":
        assert read(tmp_path, "\r\n".join(map(spell, glycans)), prefix="O:")[0] == ((), glycans)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("HexNAc(2)Hexx(5)", "'Hexx' is no known sugar"),
        ("(N(Q))", "'Q' is no known sugar"),
        ("HexNAc(2)Hex(5) % 1234.43", "adds 1216.4229 Da"),
        ("1216.4229", "no composition"),
        ("(N(H)", "brackets"),
        ("(N)(H)", "brackets"),
        ("HexNAc(2)Hex", "is no glycan"),
        ("HexNAc(1),HexNAc(2)", "twice"),
        ("H5N4S2", "sialic acid or sulfate"),
        ("Hex(0)Na(1)", "no sugar"),
        ("Hex(500)", "more than 50"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    with pytest.raises(InputError, match=rf"list\.txt, line 3: .*{cause}"):
        read(tmp_path, f"HexNAc(1)\n\n{line}\n")


def test_an_empty_or_missing_list(tmp_path):
    with pytest.raises(InputError, match=r"list\.txt: holds no glycan"):
        read(tmp_path, "H,N,A,G,F\n# none yet\n")
    with pytest.raises(InputError, match="no such list"):
        read_glycans("mammalian", Journal())


@pytest.mark.parametrize(
    ("name", "lines", "n", "o", "reason"),
    [
        ("Human_O-glycans.glyc", [TN], [], [TN], "its name"),
        ("pGlyco-N-Mouse.gdb", [TN], [TN], [], "its name"),
        ("N-and-O-glycans.txt", [TN], [TN], [TN], "their sugars"),
        ("human glycans.txt", [TN, SIALYL_T], [], [TN, SIALYL_T], "their sugars"),
        ("a.txt", [TN, MAN5], [TN, MAN5], [], "their sugars"),
        ("a.txt", [TN, SIALYL_T, MAN5], [TN, MAN5], [TN, SIALYL_T], "their sugars"),
        ("a.txt", ["(N(H)(N(H)))"], [], [Glycan(2, 2)], "their sugars"),
        ("a.txt", ["# N-glycans", MAN5, "O-linked", TN], [MAN5], [TN], "its text"),
        ("a.txt", [f"{TN} @ NGlycan | common1"], [TN], [], "its text"),
    ],
)
def test_n_against_o(tmp_path, name, lines, n, o, reason):
    lists, notice = read(tmp_path, "\n".join(map(str, lines)), name)
    assert lists == (tuple(n), tuple(o))
    assert reason in notice


def test_built_in_lists_join_a_gzipped_file(tmp_path):
    assert read_glycans("O, N", Journal()) == (n_glycans(), o_glycans())
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"HexNAc(2)Hex(5)Fe(1)"))
    journal = Journal()
    assert read_glycans(f"n,o:{tmp_path / 'a.gz'}", journal) == (n_glycans(), (MAN5,))
    assert "(Fe) are taken off" in journal.notices[1]


def test_the_rules_make_nearly_all_of_metamorpheus_lists(shared):
    folder = shared / "data/glyco"
    n, o = read_glycans(f"{folder / 'NGlycan.gdb.gz'},{folder / 'OGlycan.gdb.gz'}", Journal())
    assert (len(n), len(o)) == (182, 12)
    assert len(set(n) - set(n_glycans())) <= 2
    assert set(o) <= set(o_glycans())


def test_no_built_in_glycan_looks_like_the_other_kind():
    assert len(n_glycans()) < 1500
    assert {linkage_of(glycan) for glycan in n_glycans()} == {Linkage.N, None}
    assert {linkage_of(glycan) for glycan in o_glycans()} == {Linkage.O, None}


def test_paths_outlast_settings_toml(tmp_path, monkeypatch):
    folder = tmp_path / "a, b"
    folder.mkdir()
    (folder / "mine.txt").write_text(str(MAN5))
    (folder / "config.toml").write_text('glycans = "o:mine.txt"')
    assert read_glycans(read_settings(folder / "config.toml").glycans, Journal()) == ((), (MAN5,))
    for value, expected in (Path("mine.txt"), ((MAN5,), ())), ("n,o:mine.txt", (n_glycans(), (MAN5,))):
        monkeypatch.chdir(folder)
        (tmp_path / "settings.toml").write_text(settings_text(SearchSettings(glycans=value)))
        monkeypatch.chdir(tmp_path)
        assert read_glycans(read_settings("settings.toml").glycans, Journal()) == expected


def test_settings_that_are_refused():
    assert SearchSettings(glycans="None", label="15n").glycans == ""
    for value in "n,", "n:", "none,o":
        with pytest.raises(InputError, match="--glycans"):
            SearchSettings(glycans=value)
    with pytest.raises(InputError, match="sugars heavy"):
        SearchSettings(glycans="n", label="15N")
    with pytest.raises(InputError, match="cannot compare glycans"):
        BenchmarkSettings(glycans="o")


def test_pyteomics_and_our_readers_agree_on_any_glycopeptide():
    bare = ProForma.parse("PEPSK").mass
    for glycan in random_glycans(200):
        assert Glycan.of_tag(glycan.tag) == glycan
        for text in f"PEPS[{glycan.tag}]K", f"{{{glycan.tag}}}PEPSK":
            form = parse_own(text, unimod())
            assert form == parse_peptide(text, unimod())
            assert form.mass == pytest.approx(bare + glycan.mass, abs=1e-4)
            assert ProForma.parse(text).mass == pytest.approx(
                form.mass, rel=3e-6
            )  # it cuts its sugars' masses
        adducted = f"{{{glycan.tag}}}{{Cation:Fe[III]}}[Acetyl]-PEPSK"
        assert proforma_of(parse_peptide(adducted, unimod())) == adducted
