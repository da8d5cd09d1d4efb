"""From recordings to a model, and honest figures about it."""
