/* QEMU's virt machine, with a 32-bit RISC-V core and a 16550 UART. */
#include "board.h"

#define UART(offset) (*(volatile uint8_t *)(0x10000000u + (offset)))

__asm__(".section .vectors, \"ax\"\n"
        ".global reset\n"
        "reset: la sp, stack_top\n"
        "j board_main\n"
        ".text\n");

void board_put_byte(uint8_t byte)
{
    while ((UART(5u) & 0x20u) == 0u) {
    }
    UART(0u) = byte;
}

uint8_t board_get_byte(void)
{
    while ((UART(5u) & 1u) == 0u) {
    }
    return UART(0u);
}
