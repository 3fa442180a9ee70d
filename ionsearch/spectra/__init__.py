"""Spectra as flat arrays, and their preparation for the search."""
