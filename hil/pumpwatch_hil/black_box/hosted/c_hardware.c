/* The C example's board, as a process on this machine. board.py describes what it reads and prints. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"

#define LINE_BYTES 4096

static uint8_t flash[BOARD_FLASH_BYTES];
static uint64_t now_ms, until_ms, reboot_ms = UINT64_MAX;
static bool is_button_down;
static uint8_t received[LINE_BYTES];
static size_t received_count, taken_count;

static void print_hex(const uint8_t *data, size_t size)
{
    for (size_t at = 0; at < size; at++) {
        putchar("0123456789abcdef"[data[at] >> 4]);
        putchar("0123456789abcdef"[data[at] & 15]);
    }
    putchar('\n');
}

static void take_order(void)
{
    char line[LINE_BYTES];
    char *rest;
    unsigned byte;
    printf("\n!idle\n");
    fflush(stdout);
    if (fgets(line, sizeof(line), stdin) == NULL) {
        exit(EXIT_SUCCESS);
    }
    until_ms += strtoul(line, &rest, 10);
    is_button_down = strtoul(rest, &rest, 10) != 0;
    for (rest++; sscanf(rest, "%2x", &byte) == 1; rest += 2) {
        received[received_count++ % LINE_BYTES] = (uint8_t)byte;
    }
}

void board_init(void)
{
    FILE *file = fopen("flash.img", "rb");
    if (file == NULL || fread(flash, 1, sizeof(flash), file) != sizeof(flash)) {
        board_halt("cannot read flash.img");
    }
    fclose(file);
}

void board_halt(const char *why)
{
    board_log(why);
    exit(EXIT_FAILURE);
}

void board_log(const char *text)
{
    printf("%s\n", text);
}

uint32_t board_now_ms(void)
{
    return (uint32_t)now_ms;
}

void board_sleep_ms(uint32_t duration_ms)
{
    now_ms += duration_ms;
    while (now_ms > until_ms) {
        take_order();
    }
    if (now_ms > reboot_ms) {
        board_halt("the watchdog was not fed");
    }
}

void board_feed_watchdog(void)
{
    reboot_ms = now_ms + BOARD_WATCHDOG_MS;
}

int board_uart_read(void)
{
    if (taken_count == received_count) {
        board_sleep_ms(1); /* so that time passes for a program that never sleeps */
        return -1;
    }
    return received[taken_count++ % LINE_BYTES];
}

void board_uart_write(const char *text, size_t size)
{
    printf("\n!uart ");
    print_hex((const uint8_t *)text, size);
}

bool board_is_button_down(void)
{
    return is_button_down;
}

void board_set_pin(board_pin pin, bool is_high)
{
    (void)pin;
    (void)is_high;
}

const uint8_t *board_flash(void)
{
    return flash;
}

void board_flash_erase(size_t at)
{
    memset(&flash[at], 0xFF, BOARD_SECTOR_BYTES);
    printf("\n!erase %lu %u\n", (unsigned long)at, BOARD_SECTOR_BYTES);
}

void board_flash_program(size_t at, const uint8_t *page)
{
    for (size_t byte = 0; byte < BOARD_PAGE_BYTES; byte++) {
        flash[at + byte] &= page[byte];
    }
    printf("\n!program %lu ", (unsigned long)at);
    print_hex(page, BOARD_PAGE_BYTES);
}
