# A Unicorn Hybrid Black and a car on USB. docs/config.md lists every key.
version: 1

source: unicorn:00:00:00:00:00:00  # your paired headset's address, which `bci init` finds
car: serial:/dev/ttyACM0           # a name under /dev/serial/by-id survives replugging

# model: p01.onnx  # from `bci calibrate`; without one you can only check the signal

vote:
  unwanted_per_min: 1  # lower is calmer, higher is more responsive

steering:
  mode: guided  # the person chooses from a menu; `step` and `hold` steer directly
  turn_s: 0.6   # set it so that your car makes a quarter turn

safety:
  auto_arm: false  # a helper runs `bci arm` after every start; true spares the person that wait

console:
  enabled: true  # the driver's screen is at http://127.0.0.1:8765/driver, and the helper's at /
