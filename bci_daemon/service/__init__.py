"""The daemon: its tasks, reconnection, systemd and the control socket."""
