"""Quantities from arrays and frames: reporter ions, peak areas, protein values and what changed."""
