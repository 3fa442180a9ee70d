"""What a search's summary says."""


def changed(summary):
    """The defaults that detection changed."""
    return {key: found["value"] for key, found in summary["detected"].items() if found["changes_default"]}
