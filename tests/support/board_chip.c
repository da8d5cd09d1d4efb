// An ATmega328P on libsimavr, with its UART, inputs and motor pins opened up to board_chip.py.

#include <stdlib.h>
#include <string.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>
#include <simavr/sim_time.h>

DEFINE_FIFO(uint8_t, uart_fifo);

enum { CYCLES_PER_US = 16, SPARE_FLASH = 0x7000 };
enum { WDR = 0x95A8, RJMP_TO_ITSELF = 0xCFFF, ERASED = 0xFFFF };
enum { DDRB = 0x24, PORTB, PORTC = 0x28, DDRD = 0x2A, PORTD, TCCR0A = 0x44, OCR0A = 0x47, OCR0B };
enum { TCCR1B = 0x81, TCCR2B = 0xB1, UCSR0A = 0xC0, UBRR0L = 0xC4 };
enum { BUTTON_BIT = 2, PINS = 11, LINE_BYTES = 1 << 16 };
enum { SONARS = 3, BURST_US = 450, DEAD = 0, STUCK = -1, UNPLUGGED = -2 };

typedef struct {
  uint8_t bytes[LINE_BYTES];
  uint16_t head, tail;  // they wrap with the buffer
} Line;

typedef struct Chip Chip;

// An HC-SR04, with Echo on a pin of port C and Trig on the next.
typedef struct {
  Chip *chip;
  int echo_bit, pulse_us, pings;  // pulse_us may also be DEAD, STUCK or UNPLUGGED
  int busy, high;
  avr_cycle_count_t triggered;
} Sonar;

struct Chip {
  avr_t *avr;
  avr_uart_t *uart;
  Line to_chip, from_chip;
  uint8_t levels[PINS];  // of pins D0 to D10, from 0 to 255; an undriven pin is 0
  avr_cycle_count_t sampled;
  int dozes;
  Sonar sonars[SONARS];  // front, left, right
};

static void never_wait(avr_t *avr, avr_cycle_count_t cycles) {}
static void never_log(avr_t *avr, const int level, const char *format, va_list arguments) {}

static avr_irq_t *pin(Chip *chip, char port, int bit) {
  return avr_io_getirq(chip->avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit);
}

static void hold_inputs(Chip *chip, char port, int mask, int levels) {
  // Or simavr would restore the pull-up's level at every write to the port.
  avr_ioport_external_t external = {.name = port, .mask = mask, .value = levels};
  avr_ioctl(chip->avr, AVR_IOCTL_IOPORT_SET_EXTERNAL(port), &external);
  for (int bit = 0; bit < 8; bit++)
    if (mask >> bit & 1) avr_raise_irq(pin(chip, port, bit), levels >> bit & 1);
}

static void hold_echoes(Chip *chip) {
  int mask = 0, levels = 0;
  for (Sonar *sonar = chip->sonars; sonar < chip->sonars + SONARS; sonar++) {
    mask |= 1 << sonar->echo_bit;
    levels |= (sonar->high || sonar->pulse_us == UNPLUGGED) << sonar->echo_bit;
  }
  hold_inputs(chip, 'C', mask, levels);
}

static avr_cycle_count_t toggle_echo(avr_t *avr, avr_cycle_count_t when, void *param) {
  Sonar *sonar = param;
  sonar->busy = sonar->high = !sonar->high;
  hold_echoes(sonar->chip);
  if (!sonar->high || sonar->pulse_us < 0) return 0;
  return when + (sonar->pulse_us + 1) * CYCLES_PER_US;
}

static void on_trigger(avr_irq_t *irq, uint32_t high, void *param) {
  Sonar *sonar = param;
  avr_t *avr = sonar->chip->avr;
  if (high) sonar->triggered = avr->cycle;
  if (high || !irq->value || avr->cycle - sonar->triggered < 10 * CYCLES_PER_US) return;
  sonar->pings++;
  if (sonar->busy || sonar->pulse_us == DEAD || sonar->pulse_us == UNPLUGGED) return;
  sonar->busy = 1;
  avr_cycle_timer_register_usec(avr, BURST_US, toggle_echo, sonar);
}

// As if its power were cycled.
static void restart_sonar(Sonar *sonar) {
  avr_cycle_timer_cancel(sonar->chip->avr, toggle_echo, sonar);
  sonar->busy = sonar->high = 0;
  hold_echoes(sonar->chip);
}

static void on_sent(avr_irq_t *irq, uint32_t byte, void *param) {
  Chip *chip = param;
  chip->from_chip.bytes[chip->from_chip.head++] = byte;
}

static uint16_t *flash_word(avr_t *avr, uint32_t address) {
  return (uint16_t *)(avr->flash + address);
}

// The firmware feeds its watchdog once in each turn of its loop, and nowhere else.
static int between_turns(avr_t *avr) {
  return *flash_word(avr, avr->pc) == WDR && avr->sreg[S_I] && avr->state == cpu_Running;
}

static int sample_pins(Chip *chip) {
  const uint8_t *data = chip->avr->data;
  const int driven = data[DDRD] | data[DDRB] << 8, high = data[PORTD] | data[PORTB] << 8;
  int changed = 0;
  for (int number = 0; number < PINS; number++) {
    uint8_t level = (high >> number & 1) * 255;
    if (number == 5 && data[TCCR0A] & 0x20) level = data[OCR0B];
    if (number == 6 && data[TCCR0A] & 0x80) level = data[OCR0A];
    level *= driven >> number & 1;
    changed |= level != chip->levels[number];
    chip->levels[number] = level;
  }
  chip->sampled = chip->avr->cycle;
  return changed;
}

int chip_cycles_per_bit(Chip *chip) {
  const uint8_t *data = chip->avr->data;
  return (data[UBRR0L] + 1) * (data[UCSR0A] & 2 ? 8 : 16);
}

void chip_reset(Chip *chip) {
  avr_reset(chip->avr);
  avr_regbit_set(chip->avr, chip->avr->reset_flags.extrf);
  chip->to_chip.tail = chip->to_chip.head;
}

static void step(Chip *chip) {
  avr_t *avr = chip->avr;
  if (!avr->pc && *flash_word(avr, 0) == ERASED) chip_reset(chip);  // back to the bootloader
  if (!avr->pc)  // a reset ends their timers
    for (int side = 0; side < SONARS; side++) restart_sonar(chip->sonars + side);
  Line *line = &chip->to_chip;
  while (line->tail != line->head && !uart_fifo_isfull(&chip->uart->input))
    avr_raise_irq(chip->uart->io.irq + UART_IRQ_INPUT, line->bytes[line->tail++]);
  avr_run(avr);
}

// Returns early, with 1, when a pin has changed.
int chip_run(Chip *chip, uint64_t until_us) {
  avr_t *avr = chip->avr;
  while (avr->cycle < until_us * CYCLES_PER_US) {
    if (avr->state == cpu_Crashed || avr->state == cpu_Done) return -1;
    const int turned = between_turns(avr);
    if (turned) chip->uart->cycles_per_byte = 10 * chip_cycles_per_bit(chip);  // simavr adds parity
    step(chip);
    // Idle turns are most of the work. Skipping to the next interrupt makes the loop slower than
    // a real one, by a millisecond at most, so stop times can only come out longer.
    const int idle = turned && avr->sreg[S_I] && !avr_has_pending_interrupts(avr);
    if (idle && chip->dozes) avr->state = cpu_Sleeping;
    const int overdue = avr->cycle - chip->sampled > 1500 * CYCLES_PER_US;
    if ((turned || overdue) && sample_pins(chip)) return 1;
  }
  return 0;
}

static void finish_turn(Chip *chip) {
  const avr_cycle_count_t limit = chip->avr->cycle + 10000 * CYCLES_PER_US;
  while (!between_turns(chip->avr) && chip->avr->cycle < limit) step(chip);
  step(chip);
}

// Just after the watchdog was fed, which is the worst moment.
void chip_hang(Chip *chip, int interrupts_on) {
  finish_turn(chip);
  *flash_word(chip->avr, SPARE_FLASH) = RJMP_TO_ITSELF;
  chip->avr->pc = SPARE_FLASH;
  chip->avr->sreg[S_I] = interrupts_on;
}

void chip_poke(Chip *chip, int address, uint32_t value) {
  finish_turn(chip);
  memcpy(chip->avr->data + address, &value, sizeof value);
}

void chip_button(Chip *chip, int down) {
  hold_inputs(chip, 'D', 1 << BUTTON_BIT, !down << BUTTON_BIT);
}

void chip_send(Chip *chip, const uint8_t *bytes, int count) {
  while (count--) chip->to_chip.bytes[chip->to_chip.head++] = *bytes++;
}

int chip_receive(Chip *chip, uint8_t *bytes) {
  Line *line = &chip->from_chip;
  int count = 0;
  while (line->tail != line->head) bytes[count++] = line->bytes[line->tail++];
  return count;
}

void chip_pulse(Chip *chip, int side, int pulse_us) {
  Sonar *sonar = chip->sonars + side;
  const int faulty = sonar->pulse_us < 0 || pulse_us == UNPLUGGED;
  sonar->pulse_us = pulse_us;
  if (faulty) restart_sonar(sonar);
}

int chip_pings(Chip *chip, int side) { return chip->sonars[side].pings; }
int chip_pulled_up(Chip *chip) { return chip->avr->data[PORTC]; }
uint64_t chip_now_us(Chip *chip) { return chip->avr->cycle / CYCLES_PER_US; }
const uint8_t *chip_levels(Chip *chip) { return chip->levels; }

// The Arduino core starts timers 1 and 2 for PWM on pins that we do not modulate. Emulating them
// would be most of the work, so writes to their clock selects go nowhere.
static void ignore_write(avr_t *avr, avr_io_addr_t address, uint8_t value, void *param) {}

// The image is put at `start`, where every reset begins.
Chip *chip_open(const char *hex_path, int start, int dozes) {
  avr_global_logger_set(never_log);
  Chip *chip = calloc(1, sizeof *chip);
  avr_t *avr = chip->avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr->frequency = CYCLES_PER_US * 1000000;
  avr->sleep = never_wait;
  avr->pc = avr->reset_pc = start;
  avr->codeend = avr->flashend;
  chip->dozes = dozes;

  uint32_t size, linked_at;
  uint8_t *image = read_ihex_file(hex_path, &size, &linked_at);
  avr_loadcode(avr, image, size, start);
  free(image);

  if (!start)  // a bootloader blinks by timer 1
    avr->io[AVR_DATA_TO_IO(TCCR1B)].w.c = avr->io[AVR_DATA_TO_IO(TCCR2B)].w.c = ignore_write;
  avr_io_t *io = avr->io_port;
  while (strcmp(io->kind, "uart")) io = io->next;
  chip->uart = (avr_uart_t *)io;
  chip->uart->flags = 0;  // no echo to the console, and no sleeping when polled
  avr_irq_register_notify(io->irq + UART_IRQ_OUTPUT, on_sent, chip);
  for (int side = 0; side < SONARS; side++) {
    Sonar *sonar = chip->sonars + side;
    *sonar = (Sonar){.chip = chip, .echo_bit = 4 - 2 * side};
    avr_irq_register_notify(pin(chip, 'C', sonar->echo_bit + 1), on_trigger, sonar);
  }
  chip_button(chip, 0);
  return chip;
}

void chip_close(Chip *chip) {
  avr_terminate(chip->avr);
  free(chip);
}
