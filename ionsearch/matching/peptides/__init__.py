"""The search for peptides, open or closed."""
