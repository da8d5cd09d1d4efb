// One motor: its ramp, its pause before reversing, and its pins.
#pragma once

#include "options.h"

constexpr uint8_t RAMP_MS_PER_PERCENT = 2;
constexpr uint8_t REVERSE_PAUSE_MS = 100;

struct Wheel {
  int8_t targetPercent;
  uint8_t percent;  // at the pins now
  bool backward;    // now, or when it last turned
  uint32_t poweredMs, rampedMs;
};

// Only speeding up takes time. Slowing and stopping are immediate.
inline void follow(Wheel &wheel, uint32_t nowMs) {
  uint8_t wanted = abs(wheel.targetPercent);
  if (wheel.percent) wheel.poweredMs = nowMs;
  if (wanted && wheel.backward != (wheel.targetPercent < 0)) {
    if (nowMs - wheel.poweredMs > REVERSE_PAUSE_MS) wheel.backward = !wheel.backward;
    wanted = 0;
  }
  if (wheel.percent >= wanted) {
    wheel.percent = wanted;
  } else if (nowMs - wheel.rampedMs >= RAMP_MS_PER_PERCENT) {
    wheel.percent++;
    wheel.rampedMs = nowMs;
  }
}

inline void beginMotor(const MotorPins &pins) {
  pinMode(pins.enable, OUTPUT);
  pinMode(pins.forward, OUTPUT);
  pinMode(pins.backward, OUTPUT);
}

inline void writeMotor(const MotorPins &pins, uint8_t percent, bool backward) {
  analogWrite(pins.enable, percent * 255 / 100);
  digitalWrite(pins.forward, percent && !backward);
  digitalWrite(pins.backward, percent && backward);
}
