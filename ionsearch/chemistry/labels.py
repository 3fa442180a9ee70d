"""Isobaric labels: what they add to a peptide, and the reporter ions that they give."""

from typing import NamedTuple


class Label(NamedTuple):
    modification: str  # in Unimod; it sits on lysine and the N-terminus
    reporters: dict[str, float]  # m/z by channel
    whole_tag: float  # m/z of the label broken off in one piece

    @property
    def fixed_mods(self) -> tuple[str, str]:
        return f"{self.modification}@K", f"{self.modification}@N-term"


def _tmt_reporters(channels: str) -> dict[str, float]:
    """Each is the 126 ion with some carbon-13, and with one nitrogen-15 if its name ends in N."""
    lightest, carbon, nitrogen = 126.127726, 1.003355, 0.997035
    return {
        name: lightest + (int(name[:3]) - 126) * carbon + name.endswith("N") * (nitrogen - carbon)
        for name in channels.split()
    }


_TMT11 = "126 127N 127C 128N 128C 129N 129C 130N 130C 131N 131C"
_ITRAQ4 = {"114": 114.1107, "115": 115.1077, "116": 116.1111, "117": 117.1144}
_ITRAQ8 = {"113": 113.1073, **_ITRAQ4, "118": 118.1115, "119": 119.1148, "121": 121.1215}

LABELS = {
    "tmt": Label("TMT6plex", _tmt_reporters(_TMT11), 230.1702),
    "tmtpro": Label("TMTpro", _tmt_reporters(f"{_TMT11} 132N 132C 133N 133C 134N 134C 135N"), 305.2144),
    "itraq4": Label("iTRAQ4plex", _ITRAQ4, 145.1093),
    "itraq8": Label("iTRAQ8plex", _ITRAQ8, 305.2126),
}
