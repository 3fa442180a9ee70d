"""How well the engine does: entrapment, simulation, and the figures of benchmarks and models."""
