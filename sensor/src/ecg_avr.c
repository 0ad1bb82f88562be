/* Timer-driven sampling on the ATmega32U4 and ATmega328P. Sampling runs in interrupts, so a radio
 * library that blocks the main loop does not disturb it. */
#ifdef __AVR__

#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "ecg_sensor.h"

#define TIMER_PRESCALER 8

/* The ADC gives ten good bits with a clock of 50 to 200 kHz: 125 kHz at 8 and at 16 MHz. */
#if F_CPU > 12800000UL
#define ADC_PRESCALER (_BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0))
#else
#define ADC_PRESCALER (_BV(ADPS2) | _BV(ADPS1))
#endif

static ecg_sensor *target;
static bool (*read_lead_off)(void);

void ecg_avr_start(ecg_sensor *sensor, ecg_rate rate, uint8_t channel, bool (*lead_off)(void)) {
    cli();
    ecg_init(sensor, rate);
    target = sensor;
    read_lead_off = lead_off;

    ADMUX = (uint8_t)(_BV(REFS0) | (channel & 7));
    ADCSRB = 0;
    ADCSRA = _BV(ADEN) | _BV(ADIF) | _BV(ADIE) | ADC_PRESCALER;
    DIDR0 |= (uint8_t)_BV(channel & 7);

    TCCR1B = 0; /* Arduino leaves this timer running, as 8-bit PWM */
    TCCR1A = 0;
    TCNT1 = 0;
    OCR1A = (uint16_t)(F_CPU / TIMER_PRESCALER / ecg_hertz(rate) - 1);
    TCCR1B = _BV(WGM12) | _BV(CS11); /* clear on compare, clock / 8 */
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
    sei();
}

void ecg_avr_idle(void) {
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_mode();
}

ISR(TIMER1_COMPA_vect) { ADCSRA |= _BV(ADSC); }

ISR(ADC_vect) { ecg_add_sample(target, ADC, read_lead_off && read_lead_off()); }

#endif
