"""Tell from a sample of the spectra how it was prepared: label, alkylation, enzyme and enrichment."""
