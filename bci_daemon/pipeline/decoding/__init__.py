"""Second part: a window becomes a probability for each word."""
