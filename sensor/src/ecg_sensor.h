/* The sensor's core: samples in, 20-byte frames out. C99, no library, no heap.
 *
 * One context (the sampling interrupt) calls ecg_add_sample. One other (the main loop) calls the
 * rest. They share a ring of frames and need no lock. The frame format is in ../README.md.
 */
#ifndef ECG_SENSOR_H
#define ECG_SENSOR_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ECG_FRAME_SAMPLES 13
#define ECG_FRAME_BYTES 20
#define ECG_SERIAL_BYTES 24 /* two sync bytes, a frame, a CRC */
#define ECG_RING_FRAMES 32  /* a power of two; 1.6 s at 250 Hz */

/* What the host writes to a Bluetooth sensor. */
#define ECG_COMMAND_STOP 0x00
#define ECG_COMMAND_START 0x01

/* The values are the rate codes of the frame's flags byte. */
typedef enum { ECG_125_HZ, ECG_200_HZ, ECG_250_HZ, ECG_500_HZ } ecg_rate;

typedef struct {
    /* The slot at `head` is being filled; those from `tail` up to it are ready. */
    uint8_t ring[ECG_RING_FRAMES][ECG_FRAME_BYTES];
    uint8_t head;
    uint8_t tail;
    uint16_t index; /* of the next sample; it wraps */
    uint8_t filled; /* samples in the slot at `head` */
    uint8_t flags;  /* version and rate */
} ecg_sensor;

void ecg_init(ecg_sensor *sensor, ecg_rate rate);

uint16_t ecg_hertz(ecg_rate rate);

/* Add one 10-bit sample. When the ring is full the newest frame is lost; the index runs on, so the
 * host sees a gap of the right length. */
void ecg_add_sample(ecg_sensor *sensor, uint16_t value, bool lead_off);

/* Move the oldest finished frame into `frame`. False when there is none. */
bool ecg_take_frame(ecg_sensor *sensor, uint8_t frame[ECG_FRAME_BYTES]);

/* The same, wrapped in sync bytes and a CRC for a line that has no packets of its own. */
bool ecg_take_serial_frame(ecg_sensor *sensor, uint8_t packet[ECG_SERIAL_BYTES]);

/* Forget the finished frames: call it while nobody listens, so that a host starts on fresh ones. */
void ecg_discard(ecg_sensor *sensor);

#ifdef __AVR__
/* Sample ADC `channel` (0 to 7) against AVcc for ever. Takes over Timer1 and the ADC.
 * `lead_off` is called in the interrupt after each conversion, and may be NULL. */
void ecg_avr_start(ecg_sensor *sensor, ecg_rate rate, uint8_t channel, bool (*lead_off)(void));

/* Halt the CPU until the next interrupt, at most one sample period from now. */
void ecg_avr_idle(void);
#endif

#ifdef __cplusplus
}
#endif

#endif
