"""The settings: their schema, loading and messages."""
