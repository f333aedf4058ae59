/* An Arduino Uno in simavr: uno SKETCH.elf [TYPED] < PINS > SERIAL
 *
 * PINS has a 16-bit word for each millisecond: the millivolts on A0, with bit 15 for LO+ and bit 14
 * for the button. SERIAL has, for each millisecond, a count and the bytes that were sent in it.
 * TYPED is sent to the board after half a second.
 */
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <unistd.h>

static uint8_t sent[256];

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused)
{
    sent[++sent[0]] = (uint8_t)value;
}

int main(int count, char **arguments)
{
    FILE *serial = fdopen(dup(1), "wb");
    dup2(2, 1); /* simavr prints its remarks on standard output */
    static elf_firmware_t sketch;
    if (elf_read_firmware(arguments[1], &sketch))
        return 1;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &sketch);
    avr->frequency = 16000000;
    avr->vcc = avr->avcc = 5000;
    uint32_t no_flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);

    const char *typed = count > 2 ? arguments[2] : "";
    uint16_t pins;
    for (uint64_t ms = 1; fread(&pins, 2, 1, stdin); ms++) {
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), pins & 0x1FFF);
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 2), pins >> 15);
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2), !(pins & 0x4000));
        if (ms > 500 && *typed)
            avr_raise_irq(uart + UART_IRQ_INPUT, (uint8_t)*typed++);
        while (avr->cycle < ms * 16000)
            if (avr_run(avr) >= cpu_Done)
                return 1;
        fwrite(sent, 1, 1 + sent[0], serial);
        sent[0] = 0;
    }
    return fclose(serial);
}
