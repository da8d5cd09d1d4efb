"""First part: raw samples become judged, filtered windows."""
