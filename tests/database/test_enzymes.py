import gzip
import random
import re
from importlib.resources import files

import numpy as np
import pytest

from ionsearch import InputError, SearchSettings, read_settings
from ionsearch.chemistry.masses import RESIDUES
from ionsearch.core.journal import Journal
from ionsearch.database.enzymes import find_enzyme, tell_other_meanings
from ionsearch.formats.store.settings import settings_text

TEXT = "".join(random.Random(0).choices("ACDEFGHIKLMNPQRSTVWYBZ", k=20_000))
RELEASED = ("Trypsin", "Lys-C", "Arg-C")  # here they also cut before P


def sites_of(name, text=TEXT):
    found = np.flatnonzero(find_enzyme(name).sites(text.encode() + b"\n"))
    return [site for site in found if 1 < site < len(text) - 1]


def sites_by_pattern(pattern, text=TEXT):
    return [site.start() for site in re.finditer(pattern, text) if 1 < site.start() < len(text) - 1]


def test_every_enzyme_of_the_vocabulary_cuts_as_its_pattern_does():
    obo = gzip.decompress(
        (files("psims.controlled_vocabulary.vendor") / "psi-ms.obo.gz").read_bytes()
    ).decode()
    agents = [term for term in obo.split("\n\n") if "is_a: MS:1001045" in term and "has_regexp" in term]
    assert len(agents) >= 20
    plain = re.sub("[BZ]", "", TEXT)
    for agent in agents:
        accession, name = (re.search(f"^{key}: (.+)", agent, re.M)[1] for key in ("id", "name"))
        pattern = re.search(r"has_regexp \S+ ! (.+)", agent)[1].replace("\\", "")
        text = TEXT if re.search("[BZ]", pattern) else plain
        for spelling in [accession] + [name] * (name not in RELEASED):
            assert sites_of(spelling, text) == sites_by_pattern(pattern, text), spelling
            assert find_enzyme(spelling).term == (accession, name)


@pytest.mark.parametrize(
    ("name", "pattern", "term", "notice"),
    [
        ("trypsin", "(?<=[KR])", "Trypsin/P", None),
        ("stricttrypsin", "(?<=[KR])", "Trypsin/P", "also cuts before P, as in FragPipe"),
        ("strict-trypsin", "(?<=[KR])(?!P)", "Trypsin", "does not cut before P"),
        ("Strict_Trypsin", "(?<=[KR])(?!P)", "Trypsin", "does not cut before P"),
        ("[RK]|{P}", "(?<=[KR])(?!P)", "Trypsin", None),
        ("lysc-p", "(?<=K)", "Lys-C/P", None),
        ("lysc", "(?<=K)", "Lys-C/P", "unlike in PSI-MS and FragPipe"),
        ("lys-c+arg-c", "(?<=[KR])", "Trypsin/P", None),
        ("arg-c", "(?<=R)", None, None),
        ("formicacid", "(?<=[DB])(?!P)", None, None),
        ("thermolysin", "(?<![DEBZ])(?=[AFILMV])", None, None),
        ("none", "(?!)", "no cleavage", None),
        ("nocleavage", "(?!)", "no cleavage", None),
        ("unspecific cleavage", "(?!)", "unspecific cleavage", None),
    ],
)
def test_a_name_has_its_sites_its_term_and_a_notice_if_programs_disagree(name, pattern, term, notice):
    assert sites_of(name) == sites_by_pattern(pattern)
    assert getattr(find_enzyme(name).term, "name", None) == term
    tell_other_meanings(name, journal := Journal())
    assert [notice in told for told in journal.notices] == [True] * bool(notice)


def test_no_cleavage_is_specific_and_stands_alone():
    assert (find_enzyme("none").specific_ends(False), find_enzyme("none").last_residues) == (2, RESIDUES)
    with pytest.raises(InputError, match="cuts nothing"):
        find_enzyme("trypsin+none")


def test_only_settings_of_version_1_keep_the_old_stricttrypsin(tmp_path):
    path, journal = tmp_path / "settings.toml", Journal()
    path.write_text('format_version = 1\nenzyme = "StrictTrypsin+glu-c"')
    assert read_settings(path, journal=journal).enzyme == "strict-trypsin+glu-c"
    assert "settings.toml has format version 1" in journal.notices[0]
    assert read_settings(path, enzyme="stricttrypsin").enzyme == "stricttrypsin"
    for text in 'enzyme = "stricttrypsin"', settings_text(SearchSettings(enzyme="stricttrypsin")):
        path.write_text(text)
        assert read_settings(path).enzyme == "stricttrypsin"
