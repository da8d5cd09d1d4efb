// One or three HC-SR04s. They ping in turn, or each would hear the others, and the echo is timed
// by interrupt because pulseIn would block.
#pragma once

#include "frames.h"
#include "options.h"

constexpr uint8_t PING_EVERY_MS = 60;
constexpr uint8_t LISTEN_MS = 30;  // sound returns from 4 m, the sensor's reach, in 23 ms
// With nothing in reach, the pulse lasts 38 ms, and up to 200 ms in clones. Some never end it.
constexpr uint8_t LONGEST_PULSE_MS = 220;
constexpr uint8_t ECHO_US_PER_CM = 58;

constexpr uint8_t SONAR_COUNT = BCI_SIDE_SONARS ? 3 : 1;
constexpr Side PING_ORDER[] = {FRONT, LEFT, FRONT, RIGHT};

struct Sonars {
  uint8_t turn;
  uint32_t turnMs;
  uint32_t pingedMs[SONAR_COUNT];

  // The ping that is being listened to.
  Side side;
  bool listening;
  volatile bool rose, fell;
  volatile uint32_t roseUs, fellUs;

  Echo echo;  // the newest
  bool unreported;
  bool clearAhead, lostEchoAhead;
};

inline void beginSonars() {
  for (uint8_t side = 0; side < SONAR_COUNT; side++) {
    pinMode(SONAR_PINS[side].trigger, OUTPUT);
    pinMode(SONAR_PINS[side].echo, INPUT_PULLUP);  // so that a loose wire is silent, not noisy
  }
  PCICR |= bit(PCIE1);
}

// The interrupt. Only the pin that is being listened to raises it.
inline void timeEdge(Sonars &sonars) {
  if (digitalRead(SONAR_PINS[sonars.side].echo)) {
    sonars.roseUs = micros();
    sonars.rose = true;
  } else if (sonars.rose) {
    sonars.fellUs = micros();
    sonars.fell = true;
    PCMSK1 = 0;
  }
}

inline void ping(Sonars &sonars, Side side, uint32_t nowMs) {
  const SonarPins &pins = SONAR_PINS[side];
  // A sensor that is still sending its last pulse would ignore the trigger, and pass for dead.
  if (digitalRead(pins.echo) && nowMs - sonars.pingedMs[side] < LONGEST_PULSE_MS) return;
  sonars.side = side;
  sonars.pingedMs[side] = nowMs;
  sonars.listening = true;
  sonars.rose = false;
  sonars.fell = false;
  PCMSK1 = bit(digitalPinToPCMSKbit(pins.echo));
  digitalWrite(pins.trigger, HIGH);
  delayMicroseconds(10);
  digitalWrite(pins.trigger, LOW);
}

inline uint16_t rangeMm(const Sonars &sonars) {
  if (!sonars.rose) return NO_ANSWER;
  if (!sonars.fell) return NO_ECHO;
  return (sonars.fellUs - sonars.roseUs) * 10 / ECHO_US_PER_CM;
}

// A sensor that does not answer counts as an obstacle. Echoes get lost now and then, so it takes
// two silences in a row to believe that an obstacle has gone.
inline void judgeAhead(Sonars &sonars, uint16_t rangeMm) {
  const bool lost = rangeMm == NO_ECHO;
  if (!lost) sonars.clearAhead = rangeMm != NO_ANSWER && rangeMm >= OBSTACLE_CM * 10;
  if (lost && sonars.lostEchoAhead) sonars.clearAhead = true;
  sonars.lostEchoAhead = lost;
}

inline void updateSonars(Sonars &sonars, uint32_t nowMs) {
  if (sonars.listening && (sonars.fell || nowMs - sonars.turnMs >= LISTEN_MS)) {
    PCMSK1 = 0;
    sonars.listening = false;
    sonars.echo = {sonars.side, rangeMm(sonars)};
    sonars.unreported = true;
    if (sonars.side == FRONT) judgeAhead(sonars, sonars.echo.rangeMm);
  }
  if (nowMs - sonars.turnMs >= PING_EVERY_MS) {
    sonars.turnMs = nowMs;
    ping(sonars, BCI_SIDE_SONARS ? PING_ORDER[sonars.turn++ % sizeof PING_ORDER] : FRONT, nowMs);
  }
}
