/* Damages a watch between two calls in every way that the tests name, and prints what went wrong. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pumpwatch.h"

#define RING_ROW 406

static uint8_t saved[PUMPWATCH_SNAPSHOT_BYTES];

/* A day and more of ordinary readings, and then 400 until the guard rings. */
static int32_t step(pumpwatch_watch *watch, int32_t row)
{
    const int32_t glucose_mgdl = (row < 400) ? 110 + row * 7 % 23 : 400;
    return pumpwatch_step(watch, 5 * row, glucose_mgdl, 80, (row % 70 == 0) ? 4000 : 0, 0, 0);
}

static void warm_up(pumpwatch_watch *watch)
{
    if (pumpwatch_init(watch) != PUMPWATCH_OK) {
        abort();
    }
    (void)pumpwatch_switch_off(watch, PUMPWATCH_INFUSION);
    for (int32_t row = 0; row < RING_ROW; row++) {
        (void)step(watch, row);
    }
}

static int every_bit(const pumpwatch_watch *warm, pumpwatch_watch *watch)
{
    static pumpwatch_watch expected;
    int wrong = 0;
    expected = *warm;
    (void)step(&expected, RING_ROW);
    (void)step(&expected, RING_ROW + 1);
    for (size_t bit = 0; bit < 8 * sizeof(*watch); bit++) {
        *watch = *warm;
        ((uint8_t *)watch)[bit / 8] ^= (uint8_t)(1u << (bit % 8));
        int ok = pumpwatch_snapshot(watch, saved, sizeof(saved)) == PUMPWATCH_STATE_DAMAGED;
        ok &= pumpwatch_silenced(watch) == PUMPWATCH_INFUSION;
        ok &= step(watch, RING_ROW) == PUMPWATCH_INFUSION;
        ok &= pumpwatch_status(watch, 0) == PUMPWATCH_STATE_REPAIRED;
        if (bit % 8 == 0) {
            (void)step(watch, RING_ROW + 1);
            ok &= memcmp(watch, &expected, sizeof(expected)) == 0;
        }
        wrong += !ok;
    }
    printf("%d of %zu bits wrong\n", wrong, 8 * sizeof(*watch));
    return wrong;
}

/* Noise over a stretch of the state, and a day's run afterwards. */
static int stretches(const pumpwatch_watch *warm, pumpwatch_watch *watch)
{
    const size_t state_bytes = PUMPWATCH_SNAPSHOT_BYTES - 12u;
    int wrong = 0;
    srand(1);
    for (size_t start = 0; start < state_bytes; start += state_bytes / 12) {
        *watch = *warm;
        for (size_t at = start; at < state_bytes && at < start + 900; at++) {
            ((uint8_t *)watch)[at] = (uint8_t)rand();
        }
        int ok = pumpwatch_check(watch) == PUMPWATCH_STATE_DAMAGED;
        ok &= pumpwatch_status(watch, 0) == PUMPWATCH_STATE_LOST;
        ok &= pumpwatch_save_learned(watch, saved, sizeof(saved)) == PUMPWATCH_STATE_DAMAGED;
        for (int32_t row = RING_ROW; row < RING_ROW + 300; row++) {
            ok &= (step(watch, row), pumpwatch_alarms(watch, 0) & PUMPWATCH_INFUSION) == ((row - RING_ROW) % 24 == 0);
            for (int32_t detector = 0; detector < PUMPWATCH_DETECTORS && row < RING_ROW + 2; detector++) {
                const int32_t status = pumpwatch_status(watch, detector);
                ok &= (row == RING_ROW) ? status == PUMPWATCH_STATE_LOST : status != PUMPWATCH_JUDGING;
            }
        }
        wrong += !(ok && pumpwatch_check(watch) == PUMPWATCH_OK);
    }
    printf("%d stretches wrong\n", wrong);
    return wrong;
}

int main(int count, char **arguments)
{
    /* On the heap, so that the sanitizer sees a write outside the watch. */
    pumpwatch_watch *warm = malloc(sizeof(*warm)), *watch = malloc(sizeof(*watch));
    warm_up(warm);
    const int wrong = (count > 1 && strcmp(arguments[1], "bits") == 0) ? every_bit(warm, watch) : stretches(warm, watch);
    free(warm);
    free(watch);
    return wrong != 0;
}
