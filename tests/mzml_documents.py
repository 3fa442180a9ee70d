"""Builds mzML documents, term by term."""

import base64
import zlib

import numpy as np

LEVEL, CENTROID, PROFILE, NEGATIVE, START_TIME = 1000511, 1000127, 1000128, 1000129, 1000016
MZ_ARRAY, INTENSITY_ARRAY, WAVELENGTH_ARRAY = 1000514, 1000515, 1000617
SELECTED_MZ, CHARGE, TARGET, BELOW, ABOVE = 1000744, 1000041, 1000827, 1000828, 1000829
HCD, ETD, ETHCD, SUPPLEMENTAL_HCD = 1000422, 1000598, 1002631, 1002678
SECONDS, MINUTES = 'unitAccession="UO:0000010"', 'unitAccession="UO:0000031"'


def cv(term, value="", unit=""):
    name = {MZ_ARRAY: "m/z array", INTENSITY_ARRAY: "intensity array"}.get(term, "n")
    return f'<cvParam cvRef="MS" accession="MS:{term}" name="{name}" value="{value}" {unit}/>'


def array(kind, values, bits, packed):
    data = np.array(values, f"<f{bits // 8}").tobytes()
    encoded = base64.b64encode(zlib.compress(data) if packed else data).decode()
    terms = cv(kind) + cv(1000523 if bits == 64 else 1000521) + cv(1000574 if packed else 1000576)
    return (
        f'<binaryDataArray encodedLength="{len(encoded)}">{terms}<binary>{encoded}</binary></binaryDataArray>'
    )


def scan(name="scan=7", level=2, mz=(100.5, 200.25), heights=(3, 4), rt=90, target=500, width=2, **form):
    precursor = f"""<precursorList count="1"><precursor>
        <isolationWindow>{cv(TARGET, target)}{cv(BELOW, width / 2)}{cv(ABOVE, width / 2)}</isolationWindow>
        <selectedIonList count="1"><selectedIon>{cv(SELECTED_MZ, 500.25)}{cv(CHARGE, 2)}</selectedIon>
        </selectedIonList><activation>{cv(HCD)}</activation></precursor></precursorList>"""
    encoding = form.get("bits", 64), form.get("packed", False)
    return f"""<spectrum id="{name}" index="0" defaultArrayLength="{len(mz)}">{cv(LEVEL, level)}{cv(CENTROID)}
        <scanList count="1"><scan>{cv(START_TIME, rt, SECONDS)}</scan></scanList>{precursor * (level > 1)}
        <binaryDataArrayList count="2">{array(MZ_ARRAY, mz, *encoding)}
        {array(INTENSITY_ARRAY, heights, *encoding)}</binaryDataArrayList></spectrum>"""


def document(*scans):
    groups = {"ms2": cv(LEVEL, 2), "mz": cv(MZ_ARRAY)}
    analysers = {"orbitrap": cv(1000484), "trap": cv(1000264)}
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?><mzML version="1.1.0">'
        '<referenceableParamGroupList count="2">'
        + "".join(
            f'<referenceableParamGroup id="{k}">{v}</referenceableParamGroup>' for k, v in groups.items()
        )
        + '</referenceableParamGroupList><instrumentConfigurationList count="2">'
        + "".join(
            f'<instrumentConfiguration id="{k}"><componentList count="1"><analyzer order="1">{v}</analyzer>'
            "</componentList></instrumentConfiguration>"
            for k, v in analysers.items()
        )
        + '</instrumentConfigurationList><run id="r" defaultInstrumentConfigurationRef="orbitrap">'
        + f'<spectrumList count="1" defaultDataProcessingRef="p">{"".join(scans)}</spectrumList></run></mzML>'
    )


def assert_same_scans(ours, theirs):
    """But for what the general readers differ in: the order and precision of peaks, and 0 or NaN as m/z."""

    def plain(one):
        order = np.argsort(one.peaks.mz, kind="stable")
        with np.errstate(all="ignore"):
            peaks = one.peaks.mz[order].tobytes(), one.peaks.intensity[order].astype(np.float32).tobytes()
        return repr(one._replace(peaks=None, precursor_mz=float(np.nan_to_num(one.precursor_mz)))), peaks

    assert list(map(plain, ours)) == list(map(plain, theirs))


def voltage(volts):
    return cv(1001581, volts)


def filter_line(text):
    return cv(1000512, f"FTMS + c NSI {text}")


def scan_range(low, high):
    window = f"<scanWindow>{cv(1000501, low)}{cv(1000500, high)}</scanWindow>"
    return f'<scanWindowList count="1">{window}</scanWindowList>'


def with_terms(spectrum, terms):
    """Each where converters put it."""
    end = "</scan>" if "scanWindow" in terms or "1000512" in terms else "<scanList"
    return spectrum.replace(end, terms + end)
