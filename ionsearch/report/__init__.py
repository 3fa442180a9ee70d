"""Pages and plots for people to read."""

from ionsearch.report.font_cache import find_font_cache

find_font_cache()  # before any module here imports matplotlib
