"""Where samples come from: headsets, streams, recordings and a simulated person."""
