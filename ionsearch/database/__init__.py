"""From proteins to an index of peptides and their decoys."""
