"""What release c1d6674 promised, checked against the present code.

`stored/` holds files that the release wrote, and `pinned/` what it was seen to do. Both come from
`record.py`, and neither is edited by hand: a test that fails here means that a user's program or
files would break. All the EEG in `stored/` is simulated.
"""
