"""An isotope label, from a simulated run through the search to its ratios."""

import numpy as np
import pyopenms
import pytest
from ideal import mgf_entry
from pyteomics import mgf
from test_channels import ion, write_run

import ionsearch
from ionsearch.chemistry.labels import parse_label

# Far apart in mass, as they all elute together.
SEQUENCES = [
    "LVNELTEFAK",
    "AGFDSVLTEYHK",
    "HLVDEPQNLIEK",
    "DTALVELWHSDGEK",
    "GDFAEVTWLAHEK",
    "SLHTLFGDELYWEK",
]


@pytest.mark.parametrize(
    ("label", "forms"),
    [("silac:K8", ["{}", "{}[Label:13C(6)15N(2)]"]), ("dimethyl:0/8", ["[Dimethyl]-{}[Dimethyl]"] * 2)],
)
def test_a_search_with_a_label_is_quantified_and_its_label_is_no_site(tmp_path, label, forms):
    ions = [
        ion(sequence, channel.gain(sequence), amount, heavy_carbons=6 * (label == "silac:K8" and amount > 1))
        for sequence in SEQUENCES
        for channel, amount in zip(parse_label(label).channels, (1, 3), strict=True)
    ]
    write_run(run := tmp_path / "run.mzML", ions)
    (tmp_path / "ms2.mgf").write_text(
        "".join(mgf_entry(forms[n % 2].format(own)) for n, own in enumerate(SEQUENCES))
    )
    pyopenms.MzMLFile().load(str(run), experiment := pyopenms.MSExperiment())
    with mgf.MGF(str(tmp_path / "ms2.mgf")) as entries:
        for number, entry in enumerate(entries, 1000):
            spectrum, precursor = pyopenms.MSSpectrum(), pyopenms.Precursor()
            spectrum.setMSLevel(2), spectrum.setRT(60.5), spectrum.setNativeID(f"scan={number}")
            spectrum.setType(pyopenms.SpectrumSettings.SpectrumType.CENTROID)
            spectrum.set_peaks((entry["m/z array"], entry["intensity array"]))
            precursor.setMZ(entry["params"]["pepmass"][0]), precursor.setCharge(2)
            spectrum.setPrecursors([precursor])
            experiment.addSpectrum(spectrum)
    experiment.sortSpectra(True)
    pyopenms.MzMLFile().store(str(run), experiment)
    (fasta := tmp_path / "p.fasta").write_text(f">P\nMK{''.join(SEQUENCES)}\n")
    ionsearch.search(
        run, fasta, ionsearch.SearchSettings(label=label, fdr=1.0, threads=1), out=tmp_path / "out"
    )
    result = ionsearch.quantify(tmp_path / "out")
    assert set(result.peptides["peptidoform"]) == {forms[0].format(own) for own in SEQUENCES}
    assert result.ratios["ratio"].to_numpy() == pytest.approx(np.full(7, 3), rel=0.05)
    assert result.sites.is_empty()
