"""The simulated car, drawn live in a terminal."""
