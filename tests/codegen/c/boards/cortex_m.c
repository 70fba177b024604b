/* QEMU's mps2-an386, a Cortex-M4, or else its microbit, a Cortex-M0 that faults on an unaligned load. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))

extern uint32_t stack_top[];
void reset(void);

#ifdef __ARM_ARCH_6M__
#define UART(offset) REGISTER(0x40002000u + (offset))

static void start_uart(void)
{
    UART(0x500u) = 4u;
    UART(0x000u) = 1u;
    UART(0x008u) = 1u;
}

void board_put_byte(uint8_t byte)
{
    UART(0x51Cu) = byte;
    while (UART(0x11Cu) == 0u) {
    }
    UART(0x11Cu) = 0u;
}

uint8_t board_get_byte(void)
{
    while (UART(0x108u) == 0u) {
    }
    UART(0x108u) = 0u;
    return (uint8_t)UART(0x518u);
}
#else
#define UART(offset) REGISTER(0x40004000u + (offset))

static void start_uart(void)
{
    UART(16u) = 16u;
    UART(8u) = 3u;
}

void board_put_byte(uint8_t byte)
{
    while ((UART(4u) & 1u) != 0u) {
    }
    UART(0u) = byte;
}

uint8_t board_get_byte(void)
{
    while ((UART(4u) & 2u) == 0u) {
    }
    return (uint8_t)UART(0u);
}
#endif

/* QEMU notices that the UART can now receive only when something wakes it, which a running timer does. */
static void start_systick(void)
{
    REGISTER(0xE000E014u) = 1000000u;
    REGISTER(0xE000E010u) = 5u;
}

void reset(void)
{
    start_uart();
    start_systick();
    board_main();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*entry)(void);
} vectors = {stack_top, reset};
