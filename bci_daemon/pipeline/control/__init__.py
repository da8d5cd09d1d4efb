"""Third part: probabilities become a vote, the vote a move, and the gate allows or refuses it."""
