/* What the example needs of a board. Write these for yours. `--target line:c` supplies them on the host. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define BOARD_WATCHDOG_MS 8000u
/* The NOR flash that is set aside for saved state. More of it spreads the wear. */
#define BOARD_PAGE_BYTES 256u
#define BOARD_SECTOR_BYTES 4096u
#define BOARD_FLASH_BYTES (64u * BOARD_SECTOR_BYTES)

typedef enum {
    BOARD_ALARM_PIN,  /* high while an alarm is unacknowledged */
    BOARD_JUDGING_PIN /* while it is low, the absence of an alarm means nothing */
} board_pin;

/* Both pins start low. */
void board_init(void);
/* Stop for good, with the judging pin low. */
void board_halt(const char *why);
void board_log(const char *text);

/* It may wrap. */
uint32_t board_now_ms(void);
void board_sleep_ms(uint32_t duration_ms);
/* The first call starts the watchdog. */
void board_feed_watchdog(void);

/* The next byte that has arrived, or -1. A whole line must fit the buffer behind this. */
int board_uart_read(void);
void board_uart_write(const char *text, size_t size);

bool board_is_button_down(void);
void board_set_pin(board_pin pin, bool is_high);

const uint8_t *board_flash(void);
/* One sector, and one page. `at` counts from the start of board_flash(). */
void board_flash_erase(size_t at);
void board_flash_program(size_t at, const uint8_t *page);

#endif
