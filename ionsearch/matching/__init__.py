"""From cleaned spectra to candidate matches and their features."""
