// The simulator plays the radio, through three spare registers. Like the real library, this one
// drops bytes past 64, cuts the rest into notifications of 20, and blocks until each is acknowledged.
#include <Arduino.h>

#include "RBL_nRF8001.h"
#include "radio_registers.h"

static uint8_t pending[64];
static uint8_t pending_length;

void ble_begin() {}
void ble_set_name(char *) {}
unsigned char ble_connected() { return GPIOR0 & RADIO_CONNECTED; }
unsigned char ble_available() { return GPIOR0 & RADIO_HAS_COMMAND; }
int ble_read() { return GPIOR2; }

void ble_write_bytes(unsigned char *data, uint8_t length) {
  for (uint8_t i = 0; i < length && pending_length < sizeof pending; i++) {
    pending[pending_length++] = data[i];
  }
}

void ble_do_events() {
  for (uint8_t i = 0; i < pending_length; i++) {
    GPIOR1 = pending[i];
    if (i % 20 == 19 || i == pending_length - 1) {
      GPIOR0 = RADIO_SEND;
      while (GPIOR0 & RADIO_BUSY) asm volatile("sleep");  // spinning would only slow the simulator
    }
  }
  pending_length = 0;
}
