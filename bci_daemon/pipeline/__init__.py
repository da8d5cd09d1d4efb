"""From samples to the car's order. No I/O and no clock: chunks and the time go in."""
