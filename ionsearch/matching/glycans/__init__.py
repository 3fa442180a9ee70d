"""The search for glycopeptides."""
