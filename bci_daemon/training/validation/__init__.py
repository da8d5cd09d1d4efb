"""Testing on trials that a method has not learned from, for `train` and `compare` alike."""
