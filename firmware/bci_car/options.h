// What may differ between cars. `bci flash` sets the first four; in the IDE, edit them here.
#pragma once

#include <Arduino.h>

#ifndef BCI_BAUD
#define BCI_BAUD 115200  // 9600 for a Bluetooth module
#endif
#ifndef BCI_TB6612
#define BCI_TB6612 0  // 1 for a TB6612 in place of the L298N
#endif
#ifndef BCI_SONAR
#define BCI_SONAR 0  // 1 when an HC-SR04 looks ahead
#endif
#ifndef BCI_SIDE_SONARS
#define BCI_SIDE_SONARS 0  // 1 when two more look left and right
#endif
static_assert(BCI_SONAR || !BCI_SIDE_SONARS, "the side sonars need the one that looks ahead");

struct MotorPins {
  uint8_t enable, forward, backward;
};

#if BCI_TB6612
constexpr MotorPins LEFT_PINS = {5, 7, 9};
constexpr MotorPins RIGHT_PINS = {6, 8, 10};
#else
constexpr MotorPins LEFT_PINS = {5, 7, 8};
constexpr MotorPins RIGHT_PINS = {6, 9, 10};
#endif
constexpr uint8_t STANDBY_PIN = 3;  // TB6612 only
constexpr uint8_t BUTTON_PIN = 2;   // needs an external interrupt: 2 or 3

struct SonarPins {
  uint8_t trigger, echo;  // an echo needs the interrupt PCINT1: A0 to A5
};

constexpr SonarPins SONAR_PINS[] = {{A5, A4}, {A3, A2}, {A1, A0}};  // front, left, right

constexpr int8_t MAX_SPEED_PERCENT = 80;
constexpr uint8_t OBSTACLE_CM = 25;
