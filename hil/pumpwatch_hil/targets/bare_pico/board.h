/* The little of an RP2040 that programs on the emulator need. A real chip also needs its clocks set up. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

void board_put_byte(uint8_t byte);
uint8_t board_get_byte(void);
uint32_t board_clock_us(void);

/* The program. The emulator starts with all RAM zero, and the linker script allows no other first values. */
void board_main(void);

#endif
