# An Emotiv Insight and a car on USB. docs/config.md lists every key.
version: 1

source:
  device: cortex  # through EMOTIV Launcher; with EmotivPRO, use lsl:EmotivDataStream-EEG
  cortex:
    client_id: your-app-id
    client_secret_file: cortex-secret  # the secret itself never goes in this file
    ca_file: rootCA.pem                # Emotiv's root certificate

car: serial:/dev/ttyACM0  # a name under /dev/serial/by-id survives replugging

# model: p01.onnx  # from `bci calibrate`; without one you can only check the signal

steering:
  mode: guided  # the person chooses from a menu, which a single switch can do

calibration:
  paradigm: eyes-closed  # what five electrodes do best

signal:
  min_contact_percent: 90  # Emotiv's own contact figure must be above this

console:
  enabled: true  # the driver's screen is at http://127.0.0.1:8765/driver, and the helper's at /
