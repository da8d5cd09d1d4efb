"""One HTML page of figures about a set of recordings."""
