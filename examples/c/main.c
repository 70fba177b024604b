/*
 * The C twin of examples/main.py: readings in over UART, an alarm out on a pin, and state that survives a reboot.
 * It speaks the same lines, which docs/firmware.md describes.
 *
 * Compile it with store.c, a build's pumpwatch*.c, and your own functions for board.h.
 */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "pumpwatch.h"
#include "store.h"

#define SENSOR_CEILING_MGDL 400 /* the highest reading that your sensor shows; send this for HIGH */
#define SAVE_EVERY_MIN 4 /* every 5-minute reading, even an early one, but not every 1-minute reading */
#define SAVE_LEARNED_EVERY_MIN (6 * 60)
#define OVERDUE_MS (11u * 60u * 1000u) /* two readings have not come */
#define BACKFILL_MS (45u * 1000u)      /* live readings are further apart than this */
#define CHECK_EVERY_MS (60u * 1000u)
#define POLL_MS 25u
#define PRESS_POLLS 2 /* a shorter pulse is noise */
#define LINE_MAX_BYTES 160u
#define CRC_DIGITS 8u
#define LEARNS (PUMPWATCH_LEARNED_BYTES > 12u)
#define LEARNED_FLASH_BYTES (8u * BOARD_SECTOR_BYTES)

enum { MINUTES, GLUCOSE_MGDL, BASAL_MU, BOLUS_MU, CARBS_G, FLAGS, ARGUMENTS, FIELDS = ARGUMENTS + PUMPWATCH_INPUTS };

typedef struct {
    int32_t alarms, status, unacknowledged;
} reply;

/* One record holds this program's own state and the snapshot, so that a power cut cannot part them. */
static struct {
    struct {
        uint32_t last_line_crc;
        reply last_reply;
        int32_t newest_min; /* the time of the last sample that the watch believed, or -1 */
        int32_t latched;    /* unacknowledged alarms that the watch does not keep track of */
        int32_t shown;      /* the alarms for which the pin is high */
    } own;
    uint8_t snapshot[PUMPWATCH_SNAPSHOT_BYTES];
} state = {.own = {.last_reply = {.status = PUMPWATCH_BAD_TIME}, .newest_min = -1}};

typedef char the_state_fits[STORE_LEAST_BYTES(sizeof(state)) + LEARNED_FLASH_BYTES <= BOARD_FLASH_BYTES ? 1 : -1];
typedef char the_learned_fits[STORE_LEAST_BYTES(PUMPWATCH_LEARNED_BYTES) <= LEARNED_FLASH_BYTES ? 1 : -1];

static pumpwatch_watch watch;
static store state_store, learned_store;
static int32_t saved_min = -1;
static uint32_t quiet_ms; /* since the watch last got a sample */
static uint32_t unchecked_ms;
static uint32_t samples_since_boot;

static int32_t unacknowledged(void)
{
#if PUMPWATCH_HAS_GUARD
    return state.own.latched | pumpwatch_unacknowledged(&watch);
#else
    return state.own.latched;
#endif
}

static int32_t active_priority(void)
{
#if PUMPWATCH_HAS_GUARD
    return pumpwatch_active_priority(&watch);
#else
    return 0;
#endif
}

static void show_alarms(void)
{
    state.own.shown = unacknowledged();
    board_set_pin(BOARD_ALARM_PIN, state.own.shown != 0);
}

static const uint8_t *saved_state(size_t *size)
{
    const uint8_t *record = store_open(&state_store, LEARNED_FLASH_BYTES, BOARD_FLASH_BYTES, size);
    return *size < sizeof(state.own) ? NULL : record;
}

static bool read_stores(void)
{
    size_t size, learned_size;
    const uint8_t *record = saved_state(&size);
    const uint8_t *learned = store_open(&learned_store, 0, LEARNED_FLASH_BYTES, &learned_size);
    if (record && pumpwatch_resume(&watch, record + sizeof(state.own), size - sizeof(state.own)) == PUMPWATCH_OK) {
        return true;
    }
    board_log("starting without a snapshot");
    if (LEARNS && (!learned || pumpwatch_load_learned(&watch, learned, learned_size) != PUMPWATCH_OK)) {
        board_log("starting with nothing learned");
    }
    return false;
}

/* Resume from the snapshot and return true. Failing that, take up what another model has learned. */
static bool load(void)
{
    const bool is_resumed = read_stores();
#if PUMPWATCH_HAS_GUARD
    /* Last, since a snapshot holds the settings that it was taken with. */
    if (pumpwatch_set_ceiling(&watch, SENSOR_CEILING_MGDL) != PUMPWATCH_OK) {
        board_halt("SENSOR_CEILING_MGDL is out of range");
    }
#endif
    return is_resumed;
}

static void save(void)
{
    if (pumpwatch_snapshot(&watch, state.snapshot, sizeof(state.snapshot)) == PUMPWATCH_OK) {
        store_write(&state_store, &state, sizeof(state));
    } else {
        board_log("keeping the last snapshot: the state is damaged");
    }
}

static void save_learned(void)
{
    if (LEARNS && pumpwatch_save_learned(&watch, state.snapshot, sizeof(state.snapshot)) == PUMPWATCH_OK) {
        store_write(&learned_store, state.snapshot, PUMPWATCH_LEARNED_BYTES);
    }
}

static void boot(void)
{
    size_t size;
    const uint8_t *record = saved_state(&size);
    if (record) {
        memcpy(&state.own, record, sizeof(state.own));
    }
    board_set_pin(BOARD_ALARM_PIN, state.own.shown != 0);
    if (pumpwatch_init(&watch) != PUMPWATCH_OK || pumpwatch_self_test(&watch) != PUMPWATCH_OK) {
        board_halt("the build is damaged: install it again");
    }
    if (!load()) {
        state.own.latched = state.own.shown; /* a new model does not silence the old one's alarm */
    }
    show_alarms();
}

static void acknowledge(void)
{
    if (unacknowledged() != 0) {
        pumpwatch_acknowledge(&watch, unacknowledged());
        state.own.latched = 0;
        show_alarms();
        save();
    }
}

static void pass_time(uint32_t elapsed_ms)
{
    quiet_ms = quiet_ms + elapsed_ms < OVERDUE_MS ? quiet_ms + elapsed_ms : OVERDUE_MS;
    if (quiet_ms == OVERDUE_MS) {
        board_set_pin(BOARD_JUDGING_PIN, false);
    }
    unchecked_ms += elapsed_ms;
    if (unchecked_ms >= CHECK_EVERY_MS) {
        const pumpwatch_result result = pumpwatch_check(&watch);
        unchecked_ms = 0;
        if (result == PUMPWATCH_STATE_DAMAGED) {
            load();
        } else if (result != PUMPWATCH_OK) {
            board_halt("the model's tables are damaged: install the build again");
        }
    }
}

static int32_t step_watch(const int32_t *sample)
{
    return pumpwatch_step_with_signals(&watch, sample[MINUTES], sample[GLUCOSE_MGDL], sample[BASAL_MU],
                                       sample[BOLUS_MU], sample[CARBS_G], sample[FLAGS], sample + ARGUMENTS);
}

static reply step(const int32_t *sample)
{
    int32_t alarms = step_watch(sample);
    int32_t status = pumpwatch_status(&watch, 0);
    if (status == PUMPWATCH_STATE_LOST && load()) { /* the snapshot has the history that the watch has lost */
        alarms = step_watch(sample);
        status = pumpwatch_status(&watch, 0) == PUMPWATCH_BAD_TIME ? PUMPWATCH_BAD_TIME : PUMPWATCH_STATE_REPAIRED;
    } else if (status == PUMPWATCH_STATE_LOST) {
        state.own.latched |= state.own.shown;
    }
    /* Only detectors that are under the alarm system keep their alarms active. */
    state.own.latched |= alarms & ~unacknowledged();
    show_alarms();
    board_set_pin(BOARD_JUDGING_PIN, status == PUMPWATCH_JUDGING);
    quiet_ms = 0;
    return (reply){alarms, status, state.own.shown};
}

static bool is_save_due(const int32_t *sample)
{
    const bool is_event = sample[BOLUS_MU] > 0 || sample[CARBS_G] > 0 ||
                          (sample[FLAGS] > 0 && (sample[FLAGS] & (PUMPWATCH_SET_CHANGE | PUMPWATCH_NEW_SENSOR)));
    return is_event || saved_min < 0 || llabs((long long)sample[MINUTES] - saved_min) >= SAVE_EVERY_MIN;
}

static reply answer(const int32_t *sample)
{
    const uint32_t line_crc = crc32_add(0, sample, FIELDS * sizeof(*sample));
    const int32_t minutes = sample[MINUTES], before = unacknowledged();
    const bool is_old = minutes <= state.own.newest_min;
    if (line_crc == state.own.last_line_crc) { /* the reply was lost */
        return state.own.last_reply;
    }
    /* The watch would take two old readings in a row for a clock that has been set back. */
    if (is_old && quiet_ms < BACKFILL_MS) {
        return (reply){0, PUMPWATCH_BAD_TIME, before};
    }

    const reply result = step(sample);
    if (result.status != PUMPWATCH_BAD_TIME) {
        state.own.newest_min = minutes;
    } else if (is_old || state.own.newest_min < 0) {
        return result; /* the watch ignored it, so there is nothing to save */
    }
    state.own.last_line_crc = line_crc;
    state.own.last_reply = result;
    if (result.alarms != 0 || result.unacknowledged != before || is_save_due(sample)) {
        save();
        if (saved_min < 0 || minutes / SAVE_LEARNED_EVERY_MIN != saved_min / SAVE_LEARNED_EVERY_MIN) {
            save_learned();
        }
        saved_min = minutes;
    }
    return result;
}

static bool is_sealed(const char *line, const char *star)
{
    char digits[CRC_DIGITS + 1];
    snprintf(digits, sizeof(digits), "%08" PRIx32, crc32_add(0, line, (size_t)(star - line)));
    for (size_t at = 0; at <= CRC_DIGITS; at++) {
        if (tolower((unsigned char)star[1 + at]) != digits[at]) {
            return false;
        }
    }
    return true;
}

/* `minutes` gets the time as it was given, which may be too large for the sample. */
static bool parse(const char *line, int32_t *sample, long long *minutes)
{
    const char *star = strrchr(line, '*');
    int count = 0;
    if (star == NULL || !is_sealed(line, star)) {
        return false;
    }
    for (char *end = NULL; end != star; line = end + 1, count++) {
        const long long value = strtoll(line, &end, 10);
        if (count == FIELDS || (end == line && count < ARGUMENTS) || (*end != ',' && end != star)) {
            return false;
        }
        sample[count] = value > INT32_MAX ? INT32_MAX : value < -INT32_MAX ? -INT32_MAX : (int32_t)value;
        sample[count] = end == line ? PUMPWATCH_NO_SIGNAL : sample[count];
        *minutes = count == MINUTES ? value : *minutes;
    }
    for (int signal = count; signal < FIELDS; signal++) {
        sample[signal] = PUMPWATCH_NO_SIGNAL;
    }
    return count >= ARGUMENTS;
}

/* The reply follows the save: the sender is quiet until then, and a flash write can drop UART bytes. */
static void take_line(const char *line)
{
    int32_t sample[FIELDS];
    char text[LINE_MAX_BYTES];
    long long minutes = 0;
    if (!parse(line, sample, &minutes)) {
        return;
    }
    samples_since_boot++;
    const reply result = answer(sample);
    int size = sprintf(text, "%lld,%" PRId32 ",%" PRId32 ",%" PRId32, minutes, result.alarms, result.status,
                       result.unacknowledged);
    if (line[0] == '+') {
        size += sprintf(text + size, ",%" PRIu32 ",%" PRId32, samples_since_boot, active_priority());
        for (int32_t alarm = 1; alarm <= result.alarms; alarm *= 2) {
            if (result.alarms & alarm) {
                size += sprintf(text + size, ",%" PRId32, pumpwatch_reason(&watch, alarm));
            }
        }
    }
    size += sprintf(text + size, "*%08" PRIx32 "\n", crc32_add(0, text, (size_t)size));
    board_uart_write(text, (size_t)size);
}

/* Only a line's worth is read at a time, so that noise cannot starve the watchdog. */
static void read_lines(void)
{
    static char line[LINE_MAX_BYTES + 1];
    static size_t size;
    int byte;
    for (size_t count = 0; count < LINE_MAX_BYTES && (byte = board_uart_read()) >= 0; count++) {
        if (byte == '\n') {
            line[size] = '\0';
            size = 0;
            take_line(line);
        } else if (!isspace(byte) && size < LINE_MAX_BYTES) {
            line[size++] = (char)byte;
        }
    }
}

int main(void)
{
    int pressed_polls = PRESS_POLLS + 1; /* a button that is stuck down acknowledges nothing */
    board_init();
    boot();
    for (uint32_t then_ms = board_now_ms();; board_sleep_ms(POLL_MS)) {
        const uint32_t now_ms = board_now_ms();
        board_feed_watchdog();
        pass_time(now_ms - then_ms);
        then_ms = now_ms;

        pressed_polls = board_is_button_down() ? pressed_polls + (pressed_polls <= PRESS_POLLS) : 0;
        if (pressed_polls == PRESS_POLLS) {
            acknowledge();
        }
        read_lines();
    }
}
