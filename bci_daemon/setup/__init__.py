"""From plugged in to running at boot: `bci init`, `bci doctor` and `bci service install`."""
