"""Cued sittings: what is shown, what is recorded, and the training that follows."""

REQUEST = "calibration"  # its name on the control socket
