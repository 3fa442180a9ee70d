"""The model of fragment intensities."""
