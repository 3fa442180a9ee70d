import gzip

import pytest

from ionsearch.core.errors import InputError
from ionsearch.formats.spectra.runs import find_runs

MGF = b"BEGIN IONS\nPEPMASS=500\n100 1\nEND IONS\n"
MZML = b"<mzML><run></run></mzML>"


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def test_folders_and_wildcards_give_each_run_once(tmp_path):
    files = {
        "a.1.MGF": MGF,
        "b é.mzml.gz": gzip.compress(MZML),
        "c[1].mgf": MGF,
        "._a.mgf": b"\0",
        "a.raw": b"\0",
    }
    write(tmp_path, files)
    runs = find_runs([tmp_path, tmp_path / "*.MGF", str(tmp_path / "c[1].mgf")])
    assert [(run.name, run.format) for run in runs] == [("a.1", "MGF"), ("b é", "mzML"), ("c[1]", "MGF")]


def test_runs_of_one_name_are_told_apart(tmp_path):
    write(tmp_path, {"x/a.mgf": MGF, "x/a.mzML": MZML, "y/a.mgf": MGF, "y/b.mgf": MGF})
    assert [run.name for run in find_runs([tmp_path / "*"])] == ["x_a", "x_a_2", "y_a", "b"]


@pytest.mark.parametrize(
    ("files", "given", "cause"),
    [
        ({}, "a.mgf", "a.mgf: no such file"),
        ({}, "*.mgf", "none matches"),
        ({}, ".", "holds no mzML, mzXML, MGF, MS2 or msalign"),
        ({"a.mgf": b""}, ".", "a.mgf: is empty"),
        ({"a.mgf": MGF[:-5]}, ".", "cut short"),
        ({"a.mgf": MGF + b"BEGIN IONS\nTITLE=a"}, ".", "cut short"),
        ({"a.mgf.gz": gzip.compress(MGF[:-10])}, ".", "cut short"),
        ({"a.mgf.gz": gzip.compress(MGF * 9000)[:-10]}, ".", "cut short"),
        ({"a.mzML": MZML[:-5]}, ".", "cut short"),
        ({"a.mzML": MGF}, ".", "holds MGF, not mzML"),
        ({"a.mgf": b">a\nPEK\n"}, ".", "looks like FASTA"),
        ({"a.RAW": b"\0"}, "a.RAW", "msconvert"),
        ({"a.d/analysis.tdf": b"\0"}, "a.d", "has no analysis.tdf_bin"),
        ({"a.raw": b""}, ".", "still being acquired"),
        ({"a.d/analysis.baf": b"\0"}, "a.d", "msconvert FILE --mzML"),
        ({"a.d/MSScan.bin": b"\0"}, ".", "msconvert FILE --mzML"),
        ({"a.raw/_FUNC001.DAT": b"\0"}, "a.raw", "msconvert FILE --mzML"),
        ({"a.wiff": b"\0"}, ".", "msconvert"),
    ],
)
def test_bad_files_are_refused_before_reading(tmp_path, files, given, cause):
    write(tmp_path, files)
    with pytest.raises(InputError, match=cause):
        find_runs([tmp_path / given])
