"""The tag models, which rank the residues that a spectrum's peptide may start and end with."""
