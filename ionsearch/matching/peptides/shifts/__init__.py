"""Mass shifts: what may cause them, which explanation fits a spectrum, and what to call it."""
