"""MSFragger's mass offsets, which are the shifts that its search allows."""

import re
from typing import NamedTuple

from ionsearch.chemistry.masses import ISOTOPE_STEP

_OFFSET = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:\(([^()]*)\))?")
_SEPARATORS = re.compile(r"[\s/;]*")
_SAME_MASS = 0.005  # daltons; under the 0.019 that part deamidation from an isotope error
_ISOTOPE_ERRORS = range(-1, 4)


class Offset(NamedTuple):
    mass: float
    sites: str  # as MSFragger writes them; empty for any
    has_ions: bool  # diagnostic or remainder ions are listed


def parse_offsets(text: str, sites: str) -> list[Offset] | None:
    """From 0/79.9663 or 0(aa=);79.9663(aa=STY_f=-18.01), without isotope errors; None if it is neither."""
    if not _SEPARATORS.fullmatch(_OFFSET.sub("", text)):
        return None
    offsets = []
    for mass, details in _OFFSET.findall(text):
        own = re.search("aa=([^_]*)", details)
        # The sequon of N-glycans is written {N[^P][ST]}.
        places = re.sub(r"\{([A-Z])[^}]*\}", r"\1", own[1] if own else sites)
        places = "" if places.lower() == "all" else re.sub(r"[-,\s]", "", places)
        if all(abs(float(mass) - step * ISOTOPE_STEP) > _SAME_MASS for step in _ISOTOPE_ERRORS):
            offsets.append(Offset(float(mass), places, re.search("[dpf]=[^_]", details) is not None))
    return offsets
