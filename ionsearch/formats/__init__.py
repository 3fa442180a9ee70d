"""Every reader and writer. Nothing else touches files."""
