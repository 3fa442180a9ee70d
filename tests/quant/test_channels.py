"""Isotope labels, on simulated runs whose envelopes come from OpenMS."""

import numpy as np
import polars as pl
import pyopenms
import pytest
from pyteomics.mass import Composition
from quant_benchmark import fine_envelope, spelled
from reporter_results import TMT6, peptide

import ionsearch
from ionsearch import InputError, QuantifySettings
from ionsearch.chemistry.labels import parse_label
from ionsearch.chemistry.masses import PROTON, Tolerance
from ionsearch.cli import main
from ionsearch.core.journal import Journal
from ionsearch.formats.quant.design import channel_of
from ionsearch.formats.store.identified import read_search
from ionsearch.formats.unimod import read_unimod
from ionsearch.quant.channel_areas import step_heights
from ionsearch.quant.channel_forms import carried_channels, forms_of, with_channels
from ionsearch.quant.chromatograms import PEAK, Surveys
from ionsearch.spectra.batch import PeakLists

TIME = np.arange(0, 120, 2.0)
K8, R10 = "[Label:13C(6)15N(2)]", "[Label:13C(6)15N(4)]"
PEPTIDES = [peptide(111 * number) + "A" * number + "K" for number in range(12)]
LIGHT, HEAVY = parse_label("silac").channels


def ion(sequence, gain, amount, apex=60.0, enrichment=None, heavy_carbons=0):
    """The m/z of a doubly charged ion's isotopes, and their heights in each scan."""
    atoms = Composition(sequence=sequence)
    natural = atoms - Composition(C=heavy_carbons)
    masses, shares = fine_envelope(natural, atoms["N"], enrichment) if enrichment else fine_envelope(natural)
    elution = np.exp(-0.5 * ((TIME - apex) / 6) ** 2)
    return (atoms.mass() + gain + masses) / 2 + PROTON, 1e6 * amount * shares[:, None] * elution


def write_run(path, ions, reporters=()):
    """The MS2 scans, one for each row of `reporters`, are numbered from 1000."""
    mz, heights = map(np.concatenate, zip(*ions, strict=True))
    scans = [(1, at, time, mz, own) for at, (time, own) in enumerate(zip(TIME, heights.T, strict=True))]
    scans += [(2, 1000 + at, 200, list(TMT6.values()), own) for at, own in enumerate(reporters)]
    experiment = pyopenms.MSExperiment()
    for level, number, time, places, own in scans:
        spectrum, precursor = pyopenms.MSSpectrum(), pyopenms.Precursor()
        spectrum.setMSLevel(level), spectrum.setRT(time), spectrum.setNativeID(f"scan={number}")
        spectrum.setType(pyopenms.SpectrumSettings.SpectrumType.CENTROID)
        spectrum.set_peaks((np.array(places)[np.array(own) > 10], np.array(own)[np.array(own) > 10]))
        precursor.setMZ(500)
        spectrum.setPrecursors([precursor] * (level - 1))
        spectrum.sortByPosition()
        experiment.addSpectrum(spectrum)
    pyopenms.MzMLFile().store(str(path), experiment)


def write_psms(folder, forms, runs=("run",), **columns):
    usual = {"peptidoform": forms, "charge": 2, "rt": 60.0, "precursor_mz": 1.0, "proteins": "P"}
    table = pl.concat(pl.DataFrame(usual | columns | {"run": run}) for run in runs)
    table.write_csv(folder / "psms.tsv", separator="\t")


def quantified(folder, label, **settings):
    return ionsearch.quantify(folder, QuantifySettings(label=label, **settings))


def pairs(ratios):
    return [
        ion(sequence, channel.gain(sequence), amount, heavy_carbons=12 * (channel is HEAVY))
        for sequence, ratio in zip(PEPTIDES, ratios, strict=True)
        for channel, amount in ((LIGHT, 1), (HEAVY, ratio))
    ]


def test_heights_are_the_sums_of_their_windows():
    rng = np.random.default_rng(0)
    mz, heights = rng.uniform(500, 503, (2, 6, 400))
    surveys = Surveys(PeakLists.from_arrays(mz, heights), TIME[:6], np.ones(6))
    peaks = np.zeros(2, PEAK)
    peaks["first"], peaks["last"] = (0, 4), (2, 5)
    found = step_heights(
        surveys, np.array([500.0, 1001]), np.array([1, 2]), peaks, np.array([0]), Tolerance(da=0.02)
    )
    plain = [(heights * (np.abs(mz - at - PROTON) <= 0.02)).sum(axis=1) for at in (500, 500.5)]
    assert found[:, 0] == pytest.approx(np.array([plain[0][:3], [*plain[1][4:], 0]]))


@pytest.mark.parametrize(
    ("label", "form", "channel", "light", "gain"),
    [
        ("silac", f"AK{K8}[GG]PR{R10}", "heavy", "AK[GG]PR", 18.0225),
        ("silac:K4,R6/K8,R10", "AR[Label:13C(6)]", "medium", "AR", 10.0083),
        ("silac:K8+tmt", f"[TMT6plex]-AK[TMT6plex]{K8}", "heavy", "[TMT6plex]-AK[TMT6plex]", 8.0142),
        (
            "dimethyl",
            "[Acetyl]-AR[Dimethyl]K[Dimethyl:2H(4)]",
            "heavy",
            "[Acetyl]-AR[Dimethyl]K[Dimethyl]",
            4.0251,
        ),
        ("dimethyl:0/8", "[Dimethyl]-AK[Dimethyl]", "light", "[Dimethyl]-AK[Dimethyl]", 16.0887),
        ("15n", "<15N>AC[Carbamidomethyl]R", "heavy", "AC[Carbamidomethyl]R", 5.9822),
        ("15n", "<15N>AN[Deamidated]R", "heavy", "AN[Deamidated]R", 5.9822),
        ("silac", f"AK{K8}PK", None, None, None),
        ("silac:K8", "APR", None, None, None),
        ("dimethyl", "[Acetyl]-APR", None, None, None),
    ],
)
def test_a_psm_tells_its_channel_and_the_mass_of_the_others(tmp_path, label, form, channel, light, gain):
    write_psms(tmp_path, [form])
    labelling, journal = parse_label(label), Journal()
    psms = with_channels(read_search(tmp_path).psms, labelling, journal)
    if channel is None:
        assert psms.is_empty() and journal.summary()["skipped"][0]["count"] == 1
        return
    assert psms["channel", "peptidoform"].row(0) == (channel, light)
    forms = forms_of(light, labelling.channels, read_unimod(None))
    assert forms[-1].mass - forms[0].mass == pytest.approx(gain, abs=1e-3)


def test_close_deuterated_channels_are_freed_from_each_other(tmp_path):
    """The light form's fifth isotope lies under the medium one's first."""
    sequence, channels = "ADEFGHLNPQSTVYADEFGHLNR", parse_label("dimethyl:0/4/8").channels
    planted = zip(channels, (10, 1, 3), (60, 57, 55), strict=True)
    write_run(tmp_path / "run.mzML", [ion(sequence, one.gain(sequence), *rest) for one, *rest in planted])
    for channel in channels:
        write_psms(tmp_path, [spelled(sequence, channel)])
        result = quantified(tmp_path, "dimethyl:0/4/8")
        light, medium, heavy = result.peptides["light", "medium", "heavy"].row(0)
        assert (medium / light, heavy / light) == pytest.approx((0.1, 0.3), rel=0.1)
        assert result.sites.is_empty()


def test_an_ion_that_elutes_apart_is_no_partner(tmp_path):
    write_run(tmp_path / "run.mzML", [ion("PEPTIDEK", 0, 1), ion("PEPTIDEK", 8.0142, 1, apex=80)])
    write_psms(tmp_path, ["PEPTIDEK"])
    result = ionsearch.quantify(tmp_path, QuantifySettings(label="silac"), out=tmp_path)
    assert result.ratios.is_empty() and result.peptides["heavy"].to_list() == [None]


def test_15n_enrichment_is_measured_and_allowed_for(tmp_path):
    ions = [one for own in PEPTIDES for one in (ion(own, 0, 1), ion(own, 0, 0.5, enrichment=0.93))]
    write_run(tmp_path / "run.mzML", ions)
    write_psms(tmp_path, PEPTIDES)
    result = quantified(tmp_path, "15n")
    assert result.summary["channels"]["runs"][0]["efficiency"]["value"] == pytest.approx(0.93, abs=0.003)
    assert result.ratios["ratio"].to_numpy() == pytest.approx(0.5, rel=0.05)


def test_the_report_shows_raw_ratios_efficiency_and_proline(tmp_path, browse):
    """Each peptide has two lysines, each light in 4% of the heavy sample, and two prolines, heavy in 10%."""
    ions = pairs([0.1] * 12)
    ions += [ion(own, 8.0142, 0.1 * 2 * 0.04 / 0.96, heavy_carbons=6) for own in PEPTIDES]
    ions += [ion(own, 16.0284 + 6.0138, 0.1 * 2 * 0.1 / 0.9, heavy_carbons=17) for own in PEPTIDES]
    write_run(tmp_path / "run.mzML", ions)
    write_psms(tmp_path, PEPTIDES)
    assert main(["quantify", str(tmp_path), "--label", "silac"]) == 0
    result = quantified(tmp_path, "silac")
    assert result.ratios["ratio", "normalised_ratio"].row(0) == pytest.approx((0.1, 1), rel=0.05)
    assert result.proteins["heavy"][0] == pytest.approx(result.proteins["light"][0], rel=0.02)
    run = result.summary["channels"]["runs"][0]
    assert (run["efficiency"]["value"], run["proline_conversion"]["value"]) == pytest.approx(
        (0.96, 0.1), abs=0.005
    )
    with browse(tmp_path / "report.html") as page:
        assert page.locator("h2").all_inner_texts()[:2] == ["Channel ratios", "Labelling"]
        assert (
            f"{run['proline_conversion']['value']:.1%}, from 5 ions"
            in page.locator("table").nth(1).inner_text()
        )
        assert "give --no-normalise" in page.locator(".notices").inner_text()


def test_a_label_swap_finds_the_change_and_not_the_label(tmp_path):
    """The first protein is four times as high when treated. The second is low whenever it is heavy."""
    rng = np.random.default_rng(0)
    for run, change in {"forward": 4, "reverse": 1 / 4}.items():
        write_run(
            tmp_path / f"{run}.mzML", pairs(2 * np.r_[change, 0.25, np.ones(10)] * rng.lognormal(0, 0.02, 12))
        )
    write_psms(tmp_path, PEPTIDES, ("forward", "reverse"), proteins=[f"P{n}" for n in range(12)])
    (design := tmp_path / "d.csv").write_text(
        "run,channel,condition,replicate\nforward,L,control,1\nforward,H,treated,1\n"
        "reverse,SILAC light,treated,2\nreverse,heavy,control,2\n"
    )
    tests = ionsearch.quantify(tmp_path, QuantifySettings(label="silac"), design=design).differential
    changes = dict(tests.filter(level="protein")["feature", "log2_fold_change"].rows())
    assert (changes["P0"], changes["P1"], changes["P2"]) == pytest.approx((2, 0, 0), abs=0.1)
    p_values = dict(tests.filter(level="protein")["feature", "p_value"].rows())
    assert min(p_values, key=p_values.get) == "P0" and p_values["P0"] < 0.02 and p_values["P1"] > 0.5


def test_a_label_searched_as_a_variable_modification_is_not_summed(tmp_path):
    write_run(
        tmp_path / "run.mzML",
        [ion("SAMPLEK", 79.9663, 1), ion("SAMPLEK", 79.9663 + 8.0142, 3, heavy_carbons=6)],
    )
    write_psms(tmp_path, ["S[Phospho]AMPLEK", f"S[Phospho]AMPLEK{K8}"])
    result = ionsearch.quantify(tmp_path)
    assert dict(result.ratios["level", "ratio"].rows()) == pytest.approx(
        {"protein": 3, "peptide": 3, "site": 3}, rel=0.05
    )
    assert (
        result.sites["modification"].to_list() == ["Phospho"] and "silac:K8" in result.summary["notices"][0]
    )
    (mix := tmp_path / "mix.csv").write_text("proteins,light,heavy\n*,1,3\n")
    with pytest.raises(InputError, match="has an isotope label"):
        ionsearch.check_ratios(tmp_path, tmp_path, mix)
    assert "with and without heavy isotopes" in quantified(tmp_path, "").summary["notices"][0]


@pytest.mark.parametrize(
    ("forms", "label"),
    [
        ([f"AK{K8}", f"AR{R10}", "AK"], "silac:K8,R10"),
        (["[Dimethyl]-AR", "[Dimethyl:2H(4)]-AR"], "dimethyl:0/4"),
        ([f"AK{K8}", f"AR{R10}", "AA"], ""),  # fixed
        (["AK[Dimethyl]", "AK"], ""),
    ],
)
def test_the_label_is_inferred_only_where_it_varies(forms, label):
    assert carried_channels(pl.DataFrame({"peptidoform": forms, "modification_mass": None}), ()) == label


def test_reporters_divide_the_area_of_their_own_channel(tmp_path):
    tags, form = 2 * 229.162932, "[TMT6plex]-PEPTIDEK{}[TMT6plex]"
    ions = [ion("PEPTIDEK", tags, 1), ion("PEPTIDEK", tags + 8.0142, 3, heavy_carbons=6)]
    write_run(tmp_path / "run.mzML", ions, [[900.0, 100, 0, 0, 0, 0], [100.0, 400, 0, 0, 0, 0]])
    write_psms(tmp_path, [form.format(""), form.format(K8)], spectrum_id=["scan=1000", "scan=1001"])
    result = quantified(tmp_path, "silac+tmt", min_purity=0)
    values = np.array(result.peptides["light_126", "light_127N", "heavy_126", "heavy_127N"].row(0))
    assert values / values[:2].sum() == pytest.approx([0.9, 0.1, 0.6, 2.4], rel=0.05)
    assert result.reporters["isotope"].to_list() == ["light", "heavy"]
    assert channel_of("H+TMT127", result.design["channel"].to_list()) == "heavy_127N"
    with pytest.raises(InputError, match="choose from light_126"):
        channel_of("126", result.design["channel"].to_list())
