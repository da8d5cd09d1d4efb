// The frames of docs/protocol.md. The host's side is bci_daemon/car/frames.py.
#pragma once

#include <Arduino.h>
#include <stddef.h>
#include <util/crc16.h>

constexpr uint8_t SYNC = 0xB5;
constexpr uint8_t VERSION = 1;

enum Kind : uint8_t { HELLO = 1, PING, ARM, DISARM, DRIVE, HALT, CLEAR_STOP, REPORT = 0x80, ECHO };
enum Verdict : uint8_t { ACCEPTED, STALE, NO_HANDSHAKE, REPLAYED, REFUSED, UNKNOWN };
enum Side : uint8_t { FRONT, LEFT, RIGHT };

struct Wiring {
  bool swap : 1, invertLeft : 1, invertRight : 1;
};

struct Drive {
  int8_t leftPercent, rightPercent;
  uint8_t leaseMs;
};

struct Report {
  bool greeted : 1, armed : 1, moving : 1, stopped : 1, obstacle : 1, : 0;
  Verdict verdict;
  bool tb6612 : 1, sonar : 1, echoes : 1, sideSonars : 1;
};

constexpr uint16_t NO_ANSWER = 0;     // the sensor is absent, dead or stuck
constexpr uint16_t NO_ECHO = 0xFFFF;  // it works, and heard nothing

struct Echo {
  Side side;
  uint16_t rangeMm;
};

// The AVR is little-endian and pads nothing, so this is the frame as it travels.
struct Frame {
  uint8_t sync, version;
  Kind kind;
  uint16_t sequence;
  uint32_t tickMs;
  union {
    Wiring wiring;
    Drive drive;
    Report report;
    Echo echo;
  };
  uint16_t crc;
};
static_assert(sizeof(Frame) == 14, "every version of the protocol keeps this size");

inline uint16_t crcOf(const Frame &frame) {
  const uint8_t *bytes = reinterpret_cast<const uint8_t *>(&frame);
  uint16_t crc = 0xFFFF;
  for (uint8_t i = 0; i < offsetof(Frame, crc); i++) crc = _crc_xmodem_update(crc, bytes[i]);
  return crc;
}

// Slides one byte into the window, and tells whether it now holds a frame. There is no other
// state, so the first whole frame after any noise is found.
inline bool completes(Frame &window, uint8_t received) {
  uint8_t *bytes = reinterpret_cast<uint8_t *>(&window);
  memmove(bytes, bytes + 1, sizeof window - 1);
  bytes[sizeof window - 1] = received;
  return window.sync == SYNC && window.version == VERSION && window.crc == crcOf(window);
}
