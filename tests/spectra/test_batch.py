from ionsearch.spectra.batch import PeakLists, SpectrumBatch


def test_peaks_are_sorted_and_cleaned_within_each_spectrum():
    peaks = PeakLists.from_arrays([[3, 1, 2], [], [0.5, float("nan")]], [[30, 10, 0], [], [5, 1]])
    assert [field.tolist() for field in peaks] == [[1, 3, 0.5], [10, 30, 5], [0, 2, 2, 3]]


def test_take_keeps_each_spectrum_with_its_survey():
    batch = SpectrumBatch.from_arrays([[1], [2], [3]], [[1], [1], [1]], [500, 600, 700], [2, 0, 3])
    batch.survey_of[:] = 0, -1, 1
    batch = batch._replace(surveys=PeakLists.from_arrays([[500], [700]], [[1], [1]]))
    taken = batch.take([2, 1])
    assert taken.spectrum_id == ["scan=3", "scan=2"]
    assert (taken.peaks.mz.tolist(), taken.charges.tolist()) == ([3, 2], [1 << 3, 0])
    assert (taken.surveys.mz.tolist(), taken.survey_of.tolist()) == ([700], [0, -1])
    assert batch.take([]).size == 0
