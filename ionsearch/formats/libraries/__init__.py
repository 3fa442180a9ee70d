"""One reader for each format of spectral library. formats.library checks what they give."""
