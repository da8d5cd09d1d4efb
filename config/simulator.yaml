# A simulated person and a simulated car: nothing to plug in.
#   bci run --config config/simulator.yaml
version: 1

source: sim
car: sim
model: ../models/demo.onnx  # a relative path starts from this file's folder

steering:
  mode: guided  # the person chooses from a menu; `step` and `hold` steer directly

safety:
  auto_arm: true  # harmless here; with a real car, think twice

console:
  enabled: true  # the log gives its address
