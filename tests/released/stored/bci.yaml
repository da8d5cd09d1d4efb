# `bci doctor` checks this file, and docs/config.md lists every key.
version: 1

source:  # unicorn:PORT-or-MAC, cortex, brainflow:BOARD, lsl:NAME, replay:FILE, sim
  device: sim

car:  # serial:PORT, sim
  device: sim

model: words.onnx

safety:
  auto_arm: false  # an operator arms with `bci arm`; true arms once every check has passed
