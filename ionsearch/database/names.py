"""What marks the name of a decoy protein, and of a contaminant."""

import re

# REV_HV1H2 and its like are no decoys but UniProt's names for the viral protein Rev.
DECOY_MARK = re.compile(
    r"(?:^|\|)(?!REV_[A-Z0-9]{3,5}\|?$)(?i:rev_|reversed?_|decoy[_-]|xxx_|###rev###)"
    r"|(?:(?i:[_-](?:reversed|decoy))|_rev)(?:$|\|)"
)
CONTAMINANT_MARK = r"(?:^|\|)(?:CON_|Cont_|(?i:contam(?:inant)?[_|]|crap[\d_|-]))"


def without_decoy_mark(name: str, decoy_prefix: str = "") -> str:
    """The name of the target that a decoy was made from. Any other name is returned as it is."""
    if decoy_prefix and name.startswith(decoy_prefix):
        return name.removeprefix(decoy_prefix)
    return DECOY_MARK.sub(lambda mark: "|" * mark[0].count("|"), name, count=1)
