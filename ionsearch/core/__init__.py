"""What every package may use: arrays, curves, errors, the journal, compiling and threads."""
