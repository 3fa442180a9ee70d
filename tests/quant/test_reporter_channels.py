import base64
import gzip

import numpy as np
import pytest
from reporter_results import TMT6, write_result, write_run

import ionsearch
from ionsearch import InputError, QuantifySettings
from ionsearch.chemistry.labels import LABELS, reporter_names
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.impurities import read_impurities
from ionsearch.quant.reporters import spill_matrix

PRO, TMT11 = LABELS["tmtpro"], LABELS["tmt"].reporters
SIX = [1000, 2000, 3000, 4000, 5000, 6000]
ION_TRAP, ORBITRAP = "ITMS", "FTMS"


def quantify(folder, label, design=None, spectra=(), **settings):
    if design:
        (folder / "d.csv").write_text("channel,condition\n" + design.replace(" ", "\n"))
    chosen = QuantifySettings(label=label, normalise=False, **settings)
    return ionsearch.quantify(folder, chosen, design=design and folder / "d.csv", spectra=spectra)


def values(result):
    """The one value that each channel has in all peptides."""
    table = result.peptides.drop("peptidoform")
    assert table.min().row(0) == pytest.approx(table.max().row(0)) and not any(table.null_count().row(0))
    return {name: round(value, 6) for name, value in table.row(0, named=True).items()}


def told(result):
    return " ".join(result.summary["notices"])


def write_scans(folder, scans):
    """Each scan is its level, analyser, m/z and heights. The MS2 scans are the PSMs."""

    def term(number, name, value=""):
        return f'<cvParam cvRef="MS" accession="MS:{number}" name="{name}" value="{value}"/>'

    def array(kind, numbers):
        text = base64.b64encode(np.array(numbers, "<f8").tobytes()).decode()
        terms = term(1000523, "64-bit float") + term(1000576, "no compression") + kind
        return (
            f'<binaryDataArray encodedLength="{len(text)}">{terms}<binary>{text}</binary></binaryDataArray>'
        )

    spectra = "".join(
        f'<spectrum index="{at}" id="scan={at + 1}" defaultArrayLength="{len(mz)}">'
        f'{term(1000511, "ms level", level)}<scanList count="1"><scan>'
        f"{term(1000512, 'filter string', f'{analyser} + c NSI d Full ms{level} 500.00@hcd35.00')}"
        '</scan></scanList><precursorList count="1"><precursor><selectedIonList count="1"><selectedIon>'
        f"{term(1000744, 'selected ion m/z', 500)}</selectedIon></selectedIonList></precursor>"
        f'</precursorList><binaryDataArrayList count="2">{array(term(1000514, "m/z array"), mz)}'
        f"{array(term(1000515, 'intensity array'), heights)}</binaryDataArrayList></spectrum>\n"
        for at, (level, analyser, mz, heights) in enumerate(scans)
    )
    (folder / "run.mzML").write_text(
        '<?xml version="1.0"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0"><run id="r">'
        f'<spectrumList count="{len(scans)}">\n{spectra}</spectrumList></run></mzML>'
    )
    write_result(folder, [f"scan={at + 1}" for at, scan in enumerate(scans) if scan[0] == 2])


def blurred(level=2, analyser=ION_TRAP, count=30):
    mz = np.random.default_rng(0).normal(list(TMT6.values()), 0.05, (count, 6))
    return [(level, analyser, row, SIX) for row in mz]


def test_deuterated_channels_have_the_masses_of_their_formulas():
    assert len(PRO.all_reporters) == 35
    found = [PRO.all_reporters[name] for name in ("126", "127D", "128ND", "135CD")]
    assert found == pytest.approx([126.127726, 127.134003, 128.131038, 135.160842], abs=2e-6)
    assert reporter_names("TMTpro-128CD") == ("128CD",) and reporter_names("TMT128") == ("128", "128C")


@pytest.mark.parametrize("tolerance", [None, "20ppm", "0.02Da", "0.3Da"])
@pytest.mark.parametrize("error", [0, 0.002, -0.002])
@pytest.mark.parametrize("kit", [PRO.all_reporters, PRO.reporters], ids=len)
def test_a_peak_belongs_to_one_channel(tmp_path, kit, error, tolerance):
    true = {name: 100 + place for place, name in enumerate(kit)}
    write_result(tmp_path, write_run(tmp_path, [mz + error for mz in kit.values()], [true.values()] * 3))
    assert values(quantify(tmp_path, "tmtpro", reporter_tol=tolerance)) == true


@pytest.mark.parametrize("tolerance", [None, "0.02Da"])
def test_a_channel_that_the_design_omits_keeps_its_peak(tmp_path, tolerance):
    mz = [PRO.all_reporters[name] for name in ("126", "127C", "127D")]
    write_result(tmp_path, write_run(tmp_path, mz, [[1, 2, 50]]))
    assert values(quantify(tmp_path, "tmtpro", "126,A 127C,B", reporter_tol=tolerance)) == {
        "126": 1,
        "127C": 2,
    }


@pytest.mark.parametrize(
    "scans",
    [
        blurred(),
        blurred(analyser="unnamed"),
        [scan for ms3 in blurred(3) for scan in ((2, ORBITRAP, [126.1277], [9]), ms3)],
        [*blurred(), *[(2, ORBITRAP, list(TMT6.values()), SIX)] * 5],
    ],
    ids=["ms2", "unnamed", "ms3", "both"],
)
def test_the_tolerance_follows_the_analyser(tmp_path, scans):
    write_scans(tmp_path, scans)
    result = quantify(tmp_path, "tmt")
    assert values(result) == dict(zip(TMT6, SIX, strict=True)) and "within 0.3 m/z" in told(result)


def test_what_an_ion_trap_cannot_part_is_never_tested_as_one_condition(tmp_path):
    write_scans(tmp_path, blurred())
    result = quantify(tmp_path, "tmt", "126,A 127N,A 127C,B 128N,B 128C,B 129C,B")
    measured = {name: value for name, value in result.peptides[0, 1:].row(0, named=True).items() if value}
    assert measured == pytest.approx({"126": 1000, "128N": 3000, "129C": 4000})
    assert "127N+127C. Each such sum mixes" in told(result) and result.reporters["127N"][0] == 2000


def test_an_ion_traps_sums_do_not_join_channels_that_other_scans_part(tmp_path):
    write_scans(tmp_path, [*blurred(), *[(2, ORBITRAP, list(TMT11.values()), [7] * 11)] * 5])
    result = quantify(tmp_path, "tmt")
    assert values(result) == dict.fromkeys(TMT11, 7) and "30 PSMs of run.mzML" in told(result)


def test_ms3_of_tmtpro_in_an_orbitrap_after_ms2_in_an_ion_trap(tmp_path):
    true = {name: 100 + place for place, name in enumerate(PRO.reporters)}
    ms3 = 3, ORBITRAP, list(PRO.reporters.values()), list(true.values())
    write_scans(tmp_path, [scan for ms2 in blurred() for scan in (ms2, ms3)][:-1])
    result = quantify(tmp_path, "tmtpro")
    assert values(result) == true and "without an MS3 scan, left out: 1 (first at scan 59)" in told(result)


def test_ms3_scans_without_reporters_do_not_hide_those_of_ms2(tmp_path):
    write_scans(tmp_path, [(2, ORBITRAP, list(TMT6.values()), SIX), (3, ION_TRAP, [300], [1])] * 3)
    assert list(values(quantify(tmp_path, "tmt")).values()) == SIX


def test_impurities_join_their_nominal_mass_in_an_ion_trap(tmp_path):
    write_scans(tmp_path, [(2, ION_TRAP, [126.2, 127.1], [900, 600])])
    (lot := tmp_path / "lot.csv").write_text("tag,+13C\n126,10\n127N,0\n127C,0\n")
    assert values(quantify(tmp_path, "tmt", impurities=lot)) == pytest.approx({"126": 1000, "127N": 500})


@pytest.mark.parametrize(
    ("sheet", "expected"),
    [
        ("Tag,-1,+1\n126,0,10\n127,5,0", {("126", "127N"): 0.1, ("127N", "126"): 0.05}),
        ("Tag,-1,+1\n126,0,10\n127N,5,0\n127C,0,0", {("126", "127C"): 0.1, ("127N", "126"): 0.05}),
        (
            "Mass Tag,Reporter Ion,-1,Monoisotopic,+1\nTMT¹⁰-126,126.1277,N/A,100%,25% (127C)",
            {("126", "127C"): 0.2},
        ),
        (
            "Tag,-2x ¹³C,M+,+15N,+¹⁵N +¹³C\n126,N/A,100,20 (127N),5%",
            {("126", "127N"): 0.16, ("126", "128N"): 0.04},
        ),
        ("Internal label,Correction factor +1 [%],TMT like\nTMT6plex-Lys126,10,True", {("126", "127C"): 0.1}),
        ("Tag,+2\n128C,10% (129N)\n128N,0", {("128C", "130C"): 0.1}),
    ],
)
def test_sheets_as_vendors_print_them(tmp_path, sheet, expected):
    (tmp_path / "lot.csv").write_text(sheet, encoding="utf-8")
    lot = read_impurities(tmp_path / "lot.csv", TMT11, [], journal := Journal())
    shares, names = spill_matrix(lot, TMT11, 0.001), list(TMT11)
    spills = {(names[a], names[b]): shares[a, b] for a, b in np.argwhere(shares) if a != b}
    assert spills == pytest.approx(expected)
    assert ("heading: 1 (first at line 2)" in journal.notices[-1]) == ("129N" in sheet)


def test_steps_that_lost_their_sign_are_refused(tmp_path):
    (tmp_path / "lot.csv").write_text("Tag,2,1,1,2\n126,0,0,7,0\n")
    with pytest.raises(InputError, match="two columns"):
        read_impurities(tmp_path / "lot.csv", TMT11, [], Journal())


def test_planted_deuterated_channels(shared, tmp_path):
    run = shared / "cases/tmtpro35/run.mgf.gz"
    write_result(
        tmp_path,
        [
            line[6:]
            for line in gzip.decompress(run.read_bytes()).decode().splitlines()
            if line.startswith("TITLE=")
        ],
    )
    found = quantify(tmp_path, "tmtpro", spectra=run).reporters
    for name in PRO.all_reporters:
        assert found[name].to_list() == [50_000 if name.endswith("D") else 10_000] * 120


def test_planted_ion_trap_reporters_and_their_impurities(shared, tmp_path):
    run, sheets = shared / "cases/ion_trap_reporters/run.mzML.gz", shared / "cases/impurities"
    write_result(tmp_path, [f"controllerType=0 controllerNumber=1 scan={scan + 1}" for scan in range(120)])
    assert values(quantify(tmp_path, "tmt", spectra=run)) == dict(zip(TMT6, SIX, strict=True))
    found = values(
        quantify(tmp_path, "tmt", spectra=run, impurities=sheets / "TMT6plexPurityCorrections.csv")
    )
    assert 0.061 * found["126"] + 0.928 * found["127N"] + 0.011 * found["128C"] == pytest.approx(2000)
    lot = read_impurities(sheets / "thermo.csv", PRO.all_reporters, ["126"], Journal())
    assert spill_matrix(lot, PRO.reporters, 0.001)[0, :3] * 109.74 == pytest.approx([100, 0.31, 9.09])
