#include "ecg_sensor.h"

#define VERSION 1
#define FLAG_LEAD_OFF 0x01
#define RATE_SHIFT 1
#define VERSION_SHIFT 5
#define HEADER_BYTES 3
#define SAMPLE_BITS 10
#define SAMPLE_MAX 1023

/* `head` and `tail` order the accesses to the ring, also between the two cores of an ESP32. */
#define LOAD(position) __atomic_load_n(&(position), __ATOMIC_ACQUIRE)
#define STORE(position, value) __atomic_store_n(&(position), (value), __ATOMIC_RELEASE)

static uint8_t next_slot(uint8_t slot) { return (uint8_t)((slot + 1) & (ECG_RING_FRAMES - 1)); }

void ecg_init(ecg_sensor *sensor, ecg_rate rate) {
    sensor->head = sensor->tail = sensor->filled = 0;
    sensor->index = 0;
    sensor->flags = (uint8_t)(VERSION << VERSION_SHIFT | rate << RATE_SHIFT);
}

uint16_t ecg_hertz(ecg_rate rate) {
    static const uint16_t hertz[] = {125, 200, 250, 500};
    return hertz[rate];
}

static void begin_frame(const ecg_sensor *sensor, uint8_t *frame) {
    frame[0] = (uint8_t)sensor->index;
    frame[1] = (uint8_t)(sensor->index >> 8);
    frame[2] = sensor->flags;
    for (uint8_t i = HEADER_BYTES; i < ECG_FRAME_BYTES; i++) frame[i] = 0;
}

void ecg_add_sample(ecg_sensor *sensor, uint16_t value, bool lead_off) {
    uint8_t *frame = sensor->ring[sensor->head];
    if (sensor->filled == 0) begin_frame(sensor, frame);
    if (lead_off) frame[2] |= FLAG_LEAD_OFF;
    if (value > SAMPLE_MAX) value = SAMPLE_MAX;

    /* A sample starts on an even bit, so it spans exactly two bytes. */
    uint8_t bit = (uint8_t)(sensor->filled * SAMPLE_BITS);
    uint16_t shifted = (uint16_t)(value << (bit & 7));
    frame[HEADER_BYTES + bit / 8] |= (uint8_t)shifted;
    frame[HEADER_BYTES + bit / 8 + 1] |= (uint8_t)(shifted >> 8);

    sensor->index++;
    if (++sensor->filled < ECG_FRAME_SAMPLES) return;
    sensor->filled = 0;
    uint8_t next = next_slot(sensor->head);
    if (next != LOAD(sensor->tail)) STORE(sensor->head, next);
}

bool ecg_take_frame(ecg_sensor *sensor, uint8_t frame[ECG_FRAME_BYTES]) {
    uint8_t tail = sensor->tail;
    if (tail == LOAD(sensor->head)) return false;
    for (uint8_t i = 0; i < ECG_FRAME_BYTES; i++) frame[i] = sensor->ring[tail][i];
    STORE(sensor->tail, next_slot(tail));
    return true;
}

/* CRC-16/CCITT-FALSE. */
static uint16_t frame_crc(const uint8_t *frame) {
    uint16_t crc = 0xFFFF;
    for (uint8_t i = 0; i < ECG_FRAME_BYTES; i++) {
        crc ^= (uint16_t)((uint16_t)frame[i] << 8);
        for (uint8_t bit = 0; bit < 8; bit++) {
            crc = (uint16_t)(crc & 0x8000 ? crc << 1 ^ 0x1021 : crc << 1);
        }
    }
    return crc;
}

bool ecg_take_serial_frame(ecg_sensor *sensor, uint8_t packet[ECG_SERIAL_BYTES]) {
    if (!ecg_take_frame(sensor, packet + 2)) return false;
    uint16_t crc = frame_crc(packet + 2);
    packet[0] = 0xA5;
    packet[1] = 0x5A;
    packet[ECG_SERIAL_BYTES - 2] = (uint8_t)crc;
    packet[ECG_SERIAL_BYTES - 1] = (uint8_t)(crc >> 8);
    return true;
}

void ecg_discard(ecg_sensor *sensor) { STORE(sensor->tail, LOAD(sensor->head)); }
