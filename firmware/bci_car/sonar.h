// An HC-SR04, timed by interrupt because pulseIn would block.
#pragma once

#include <util/atomic.h>

#include "options.h"

constexpr uint8_t PING_EVERY_MS = 60;
constexpr uint8_t ECHO_US_PER_CM = 58;
// A working sensor answers every ping. With nothing in sight, some take 200 ms over it.
constexpr uint16_t SONAR_SILENT_MS = 300;

struct Sonar {
  uint32_t pingedMs, roseUs;
  volatile uint32_t echoedMs;
  volatile bool clear;
};

inline void beginSonar() {
  pinMode(TRIGGER_PIN, OUTPUT);
  pinMode(ECHO_PIN, INPUT_PULLUP);  // so that a loose wire is silent, not noisy
  *digitalPinToPCMSK(ECHO_PIN) |= bit(digitalPinToPCMSKbit(ECHO_PIN));
  PCICR |= bit(digitalPinToPCICRbit(ECHO_PIN));
}

inline void timeEcho(Sonar &sonar) {
  if (digitalRead(ECHO_PIN)) {
    sonar.roseUs = micros();
  } else {
    sonar.clear = micros() - sonar.roseUs > OBSTACLE_CM * ECHO_US_PER_CM;
    sonar.echoedMs = millis();
  }
}

// A sensor that does not answer counts as an obstacle.
inline bool seesObstacle(Sonar &sonar, uint32_t nowMs) {
  if (nowMs - sonar.pingedMs >= PING_EVERY_MS) {
    sonar.pingedMs = nowMs;
    digitalWrite(TRIGGER_PIN, HIGH);
    delayMicroseconds(10);
    digitalWrite(TRIGGER_PIN, LOW);
  }
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    if (millis() - sonar.echoedMs > SONAR_SILENT_MS) sonar.clear = false;
  }
  return !sonar.clear;
}
