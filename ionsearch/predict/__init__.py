"""Learned models of peptides and spectra, evaluated in compiled code."""
