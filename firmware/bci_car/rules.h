// When the car may move. Times are only ever subtracted, which is safe across the wrap of millis().
#pragma once

#include "frames.h"
#include "sonar.h"
#include "wheel.h"

constexpr uint8_t MAX_LEASE_MS = 250;
constexpr uint8_t MAX_AGE_MS = 180;  // leaves time for the next order, 100 ms later
// The echoed tick is older than the order, so this bounds motion however long the order travelled.
constexpr uint16_t MAX_MOTION_AFTER_TICK_MS = 290;
constexpr uint16_t DISARM_AFTER_SILENCE_MS = 1000;

// All zeros is the safe state in which the car boots.
struct Car {
  bool greeted, armed, stopped, obstacle;
  Wiring wiring;
  uint16_t sequence;  // of the last order in time and in turn
  Verdict verdict;    // on the last order
  uint32_t heardMs;

  Drive order;
  uint32_t orderedMs, orderTickMs;
  Wheel left, right;

  Frame window;
  bool owesReport;
  uint32_t reportedMs;
  volatile bool buttonFell;
  Sonars sonars;
};

inline void halt(Car &car) {
  car.order = Drive();
}

inline void disarm(Car &car) {
  car.armed = false;
  halt(car);
}

inline Verdict obey(Car &car, const Frame &frame, uint32_t nowMs) {
  // Stopping is always right, however old the order.
  if (frame.kind == HALT) halt(car);
  if (frame.kind == DISARM || frame.kind == HELLO) disarm(car);

  if (nowMs - frame.tickMs > MAX_AGE_MS) return STALE;
  if (frame.kind != HELLO) {
    if (!car.greeted) return NO_HANDSHAKE;
    if (int16_t(frame.sequence - car.sequence) <= 0) return REPLAYED;
  }
  car.sequence = frame.sequence;
  car.heardMs = nowMs;

  switch (frame.kind) {
    case HELLO:
      car.greeted = true;
      car.wiring = frame.wiring;
      return ACCEPTED;
    case ARM:
      if (car.stopped) return REFUSED;
      car.armed = true;
      return ACCEPTED;
    case DRIVE:
      if (!car.armed) return REFUSED;
      car.order = frame.drive;
      car.orderedMs = nowMs;
      car.orderTickMs = frame.tickMs;
      return ACCEPTED;
    case CLEAR_STOP:
      car.stopped = false;
      return ACCEPTED;
    case PING:
    case HALT:
    case DISARM:
      return ACCEPTED;
    default:
      return UNKNOWN;
  }
}

inline int8_t capped(int8_t percent) {
  return constrain(percent, -MAX_SPEED_PERCENT, MAX_SPEED_PERCENT);
}

// Runs after the orders and before the pins, so that it has the last word.
inline void enforce(Car &car, bool buttonDown, uint32_t nowMs) {
  if (buttonDown) car.stopped = true;
  if (car.stopped || nowMs - car.heardMs > DISARM_AFTER_SILENCE_MS) disarm(car);
  if (nowMs - car.orderedMs >= min(car.order.leaseMs, MAX_LEASE_MS)) halt(car);
  if (nowMs - car.orderTickMs >= MAX_MOTION_AFTER_TICK_MS) halt(car);
  if (car.obstacle && capped(car.order.leftPercent) + capped(car.order.rightPercent) > 0) halt(car);

  // Wiring is put right here and not by the host, or the sonar would guard the wrong direction.
  int8_t left = capped(car.order.leftPercent), right = capped(car.order.rightPercent);
  if (car.wiring.invertLeft) left = -left;
  if (car.wiring.invertRight) right = -right;
  car.left.targetPercent = car.wiring.swap ? right : left;
  car.right.targetPercent = car.wiring.swap ? left : right;
  follow(car.left, nowMs);
  follow(car.right, nowMs);
}
