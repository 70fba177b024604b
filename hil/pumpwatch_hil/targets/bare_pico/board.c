#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define UART0_DATA REGISTER(0x40034000u)
#define UART0_FLAGS REGISTER(0x40034018u)
#define UART_RECEIVER_EMPTY 0x10u
#define TIMER_RAW_LOW REGISTER(0x40054028u)

extern uint32_t stack_top[];
void reset(void);

static void halt(void)
{
    for (;;) {
        __asm__("bkpt 0");
    }
}

void reset(void)
{
    board_main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, halt, halt}};

/* The emulator's UART sends at once, so there is nothing to wait for. */
void board_put_byte(uint8_t byte)
{
    UART0_DATA = byte;
}

uint8_t board_get_byte(void)
{
    while ((UART0_FLAGS & UART_RECEIVER_EMPTY) != 0u) {
    }
    return (uint8_t)UART0_DATA;
}

uint32_t board_clock_us(void)
{
    return TIMER_RAW_LOW;
}

#ifndef BOARD_SOFTWARE_DIVISION
/* The compiler calls this to divide. As in the Pico SDK, it uses the chip's divider, which takes 8 cycles. */
__attribute__((naked, used)) void __aeabi_uidiv(void)
{
    __asm__(".syntax unified\n"
            "movs r2, #0xD0\n"
            "lsls r2, r2, #24\n"
            "str r0, [r2, #0x60]\n"
            "str r1, [r2, #0x64]\n"
            "b 1f\n"
            "1: b 2f\n"
            "2: b 3f\n"
            "3: b 4f\n"
            "4: ldr r1, [r2, #0x74]\n"
            "ldr r0, [r2, #0x70]\n"
            "bx lr\n");
}

void __aeabi_uidivmod(void) __attribute__((alias("__aeabi_uidiv"), used));
#endif
