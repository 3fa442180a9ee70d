"""Search engines as programs: the settings file and the command line of each, and a measured run."""
