// The car's firmware, for the Uno and the Nano. Motion is a lease: see rules.h.
// Nothing here waits, so the loop turns well within a millisecond.

#include <avr/eeprom.h>
#include <avr/wdt.h>

#include "rules.h"

constexpr uint8_t REPORT_EVERY_MS = 30;

// Opening the port resets the board, and that must not release the stop button.
uint8_t *const LATCH_ADDRESS = nullptr;
constexpr uint8_t LATCHED = 0x53;

Car car;

#if BCI_SONAR
ISR(PCINT1_vect) {
  timeEdge(car.sonars);
}
#endif

// Cuts the power itself, so that the button works even while the loop hangs.
void onButton() {
  digitalWrite(LEFT_PINS.enable, LOW);
  digitalWrite(RIGHT_PINS.enable, LOW);
  car.buttonFell = true;
}

void beginButton() {
  pinMode(BUTTON_PIN, OUTPUT);  // low first: after a reset, simavr applies a pull-up only then
  pinMode(BUTTON_PIN, INPUT_PULLUP);
  attachInterrupt(digitalPinToInterrupt(BUTTON_PIN), onButton, FALLING);
  delay(2);  // a wire that is still charging is no press
  car.buttonFell = false;
}

bool buttonDown() {
  if (!car.buttonFell) return !digitalRead(BUTTON_PIN);
  car.buttonFell = false;
  return true;
}

// Only what has come already: a flood cannot keep the loop here.
void receive(uint32_t nowMs) {
  for (int waiting = Serial.available(); waiting; waiting--) {
    if (completes(car.window, Serial.read())) {
      car.verdict = obey(car, car.window, nowMs);
      car.owesReport = true;
    }
  }
}

bool moving() {
  return car.left.targetPercent || car.right.targetPercent;
}

void writePins() {
  writeMotor(LEFT_PINS, car.left.percent, car.left.backward);
  writeMotor(RIGHT_PINS, car.right.percent, car.right.backward);
  if (BCI_TB6612) digitalWrite(STANDBY_PIN, moving());
}

void send(Frame &frame) {
  frame.crc = crcOf(frame);
  Serial.write(reinterpret_cast<const uint8_t *>(&frame), sizeof frame);
}

void sendEcho() {
  Frame frame = {SYNC, VERSION, ECHO, 0, car.sonars.pingedMs[car.sonars.echo.side], {}, 0};
  frame.echo = car.sonars.echo;
  send(frame);
  car.sonars.unreported = false;
}

void sendReport(uint32_t nowMs) {
  Frame frame = {SYNC, VERSION, REPORT, car.sequence, nowMs, {}, 0};
  frame.report = {car.greeted, car.armed,  moving(),  car.stopped, car.obstacle,
                  car.verdict, BCI_TB6612, BCI_SONAR, BCI_SONAR,   BCI_SIDE_SONARS};
  send(frame);
  car.owesReport = false;
  car.reportedMs = nowMs;
}

// Only into an empty buffer: writing then never blocks, and the tick is fresh when it leaves.
// Echoes go first, since they are rare, and a stream of orders could leave them no room.
void transmit(uint32_t nowMs) {
  if (Serial.availableForWrite() < SERIAL_TX_BUFFER_SIZE - 1) return;
  if (car.sonars.unreported) {
    sendEcho();
  } else if (car.owesReport || nowMs - car.reportedMs >= REPORT_EVERY_MS) {
    sendReport(nowMs);
  }
}

void setup() {
  wdt_enable(WDTO_60MS);
  beginMotor(LEFT_PINS);
  beginMotor(RIGHT_PINS);
  if (BCI_TB6612) pinMode(STANDBY_PIN, OUTPUT);
  if (BCI_SONAR) beginSonars();
  Serial.begin(BCI_BAUD);
  car.stopped = eeprom_read_byte(LATCH_ADDRESS) == LATCHED;
  beginButton();
}

void loop() {
  wdt_reset();
  const uint32_t nowMs = millis();
  receive(nowMs);
  if (BCI_SONAR) updateSonars(car.sonars, nowMs);
  car.obstacle = BCI_SONAR && !car.sonars.clearAhead;
  enforce(car, buttonDown(), nowMs);
  writePins();
  transmit(nowMs);
  if (eeprom_is_ready()) eeprom_update_byte(LATCH_ADDRESS, car.stopped ? LATCHED : 0xFF);
}
