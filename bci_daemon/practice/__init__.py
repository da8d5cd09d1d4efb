"""A course for the simulated car, to learn on before a real one moves."""
