"""Quick scans of the index, which pass a few rows on to be explained."""
