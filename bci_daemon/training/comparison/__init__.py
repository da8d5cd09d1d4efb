"""Which method works on these recordings, if any: all of them on the same splits."""
