// A stand-in for RedBear's radio library, with its calls and its habits. See radio.cpp.
#include <stdint.h>

void ble_begin();
void ble_set_name(char *name);
void ble_write_bytes(unsigned char *data, uint8_t length);
void ble_do_events();
int ble_read();
unsigned char ble_available();
unsigned char ble_connected();
