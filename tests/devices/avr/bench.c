/* Runs a sketch under simavr: bench ELF MCU HERTZ CHANNEL LEAD_OFF_PORT LEAD_OFF_BIT < SCRIPT
 *
 * The script has a line per ADC conversion: millivolts, lead off (0/1), connected (0/1),
 * the host's command (-1 for none), and the radio's milliseconds per notification.
 * The output has a line per event: "adc CYCLE", "notify CYCLE HEX" or "uart CYCLE HEX".
 */
#include <stdio.h>
#include <stdlib.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#include "radio_registers.h"

enum { GPIOR0 = 0x3E, GPIOR1 = 0x4A, GPIOR2 = 0x4B };

static avr_t *avr;
static avr_irq_t *ecg_pin, *lead_off_pin;
static int finished, connected, command = -1, interval_ms;
static avr_cycle_count_t busy_until, last_conversion;
static char notification[2 * 64 + 1];
static int notification_length;

static void on_conversion(avr_irq_t *irq, uint32_t value, void *param) {
    int millivolts, lead_off, new_command;
    if (scanf("%d %d %d %d %d", &millivolts, &lead_off, &connected, &new_command, &interval_ms) != 5) {
        finished = 1;
        return;
    }
    if (new_command >= 0) command = new_command;
    avr_raise_irq(ecg_pin, millivolts);
    avr_raise_irq(lead_off_pin, lead_off);
    last_conversion = avr->cycle;
    printf("adc %llu\n", (unsigned long long)avr->cycle);
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *param) {
    printf("uart %llu %02x\n", (unsigned long long)avr->cycle, value);
}

static uint8_t read_status(avr_t *avr, avr_io_addr_t address, void *param) {
    return (connected ? RADIO_CONNECTED : 0) | (command >= 0 ? RADIO_HAS_COMMAND : 0) |
           (avr->cycle < busy_until ? RADIO_BUSY : 0);
}

static uint8_t read_command(avr_t *avr, avr_io_addr_t address, void *param) {
    uint8_t value = command;
    command = -1;
    return value;
}

static void write_byte(avr_t *avr, avr_io_addr_t address, uint8_t value, void *param) {
    notification_length += sprintf(notification + notification_length, "%02x", value);
}

static void send(avr_t *avr, avr_io_addr_t address, uint8_t value, void *param) {
    if (connected) printf("notify %llu %s\n", (unsigned long long)avr->cycle, notification);
    notification_length = 0;
    busy_until = avr->cycle + (avr_cycle_count_t)interval_ms * avr->frequency / 1000;
}

static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles) {}

int main(int argc, char **argv) {
    static elf_firmware_t firmware;
    if (argc != 7 || elf_read_firmware(argv[1], &firmware)) return 2;
    avr = avr_make_mcu_by_name(argv[2]);
    if (!avr) return 2;
    avr_init(avr);
    firmware.frequency = atoi(argv[3]);
    firmware.vcc = firmware.avcc = firmware.aref = 3300;
    avr_load_firmware(avr, &firmware);
    avr->sleep = skip_sleep;

    ecg_pin = avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, atoi(argv[4]));
    lead_off_pin = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(argv[5][0]), atoi(argv[6]));
    avr_irq_t *trigger = avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER);
    avr_irq_register_notify(trigger, on_conversion, NULL);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT);
    if (uart) {
        uint32_t quiet = 0;
        avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &quiet);
        avr_irq_register_notify(uart, on_uart, NULL);
    }
    avr_register_io_read(avr, GPIOR0, read_status, NULL);
    avr_register_io_write(avr, GPIOR0, send, NULL);
    avr_register_io_write(avr, GPIOR1, write_byte, NULL);
    avr_register_io_read(avr, GPIOR2, read_command, NULL);

    while (!finished) {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed || avr->cycle - last_conversion > avr->frequency) {
            fprintf(stderr, "the firmware stopped sampling\n");
            return 1;
        }
    }
    return 0;
}
