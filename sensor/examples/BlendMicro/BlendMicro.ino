// The sensor on a RedBearLab Blend Micro. Needs the RBL_nRF8001 library and Nordic's BLE SDK.
// Battery power only: unplug USB before the electrodes touch anyone.
#include <SPI.h>
#include <boards.h>
#include <RBL_nRF8001.h>
#include <ecg_sensor.h>

const uint8_t ECG_CHANNEL = 7;  // pin A0
const uint8_t LEAD_OFF_PLUS = 8, LEAD_OFF_MINUS = 9;  // high when off; tie to GND if unused

char name[] = "ecgflow";  // ten characters at most; keep "ecgflow" at the front
ecg_sensor sensor;
bool streaming = false;

bool leadOff() { return digitalRead(LEAD_OFF_PLUS) || digitalRead(LEAD_OFF_MINUS); }

void setup() {
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
  ble_set_name(name);
  ble_begin();
  ecg_avr_start(&sensor, ECG_250_HZ, ECG_CHANNEL, leadOff);
}

void loop() {
  while (ble_available()) streaming = ble_read() == ECG_COMMAND_START;
  if (!ble_connected()) streaming = false;
  if (!streaming) ecg_discard(&sensor);

  // One frame a turn: the library then sends it as one notification, and its buffer cannot overflow.
  uint8_t frame[ECG_FRAME_BYTES];
  if (streaming && ecg_take_frame(&sensor, frame)) {
    ble_write_bytes(frame, sizeof frame);
  } else {
    ecg_avr_idle();
  }
  ble_do_events();
}
