"""The model of retention time."""
