"""The operator's web page: signal check, calibration and driving."""
