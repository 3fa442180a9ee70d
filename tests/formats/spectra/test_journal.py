from ionsearch.core.journal import Journal


def test_one_notice_counts_all_that_a_file_lost_and_names_the_first_places():
    journal = Journal()
    journal.skip("a", "spectra without peaks", first="line 3")
    journal.skip("a", "spectra without peaks", 2, "line 9")
    journal.guess("a", "times without a unit, read as seconds", first="line 5")
    journal.guess("b", "other things", first="line 1")
    journal.tell("a", "a.mgf")
    assert journal.notices == [
        "a.mgf has spectra without peaks, left out: 3 (first at line 3); "
        "times without a unit, read as seconds: 1 (first at line 5)."
    ]
    assert journal.skipped == {("a", "spectra without peaks"): 3}
