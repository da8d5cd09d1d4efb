"""The car: its frames, the serial link and a simulated one."""
