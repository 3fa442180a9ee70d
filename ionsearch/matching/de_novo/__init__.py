"""Reading peptides without a database."""
