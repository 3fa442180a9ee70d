"""The scoring of fragments, which every kind of search shares."""
