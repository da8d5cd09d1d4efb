"""The decoders, each a scikit-learn estimator that exports itself to ONNX."""
