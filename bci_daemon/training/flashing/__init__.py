"""Training and comparing where keys flash: the example is one flash, and the trial a block."""
