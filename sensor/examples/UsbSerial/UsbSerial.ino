// Frames over the serial port of an Arduino Uno or Nano with an AD8232.
// The cable joins the wearer to the computer: use a laptop on its battery with nothing else plugged in.
#include <ecg_sensor.h>

const uint8_t ECG_CHANNEL = 0;  // pin A0
const uint8_t LEAD_OFF_PLUS = 10, LEAD_OFF_MINUS = 11;

ecg_sensor sensor;

bool leadOff() { return digitalRead(LEAD_OFF_PLUS) || digitalRead(LEAD_OFF_MINUS); }

void setup() {
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
  Serial.begin(115200);
  ecg_avr_start(&sensor, ECG_250_HZ, ECG_CHANNEL, leadOff);
}

void loop() {
  uint8_t packet[ECG_SERIAL_BYTES];
  if (ecg_take_serial_frame(&sensor, packet)) {
    Serial.write(packet, sizeof packet);
  } else {
    ecg_avr_idle();
  }
}
