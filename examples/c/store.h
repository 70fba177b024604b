/* Keeps one record in a stretch of flash, so that a power cut at any instant leaves the old one or the new. */
#ifndef STORE_H
#define STORE_H

#include <stddef.h>
#include <stdint.h>

#include "board.h"

#define STORE_HEADER_BYTES 12u
#define STORE_RECORD_BYTES(size) \
    (((size) + STORE_HEADER_BYTES + BOARD_SECTOR_BYTES - 1u) / BOARD_SECTOR_BYTES * BOARD_SECTOR_BYTES)
/* With less room than this, a new record could overwrite the one that it replaces. */
#define STORE_LEAST_BYTES(size) (3u * STORE_RECORD_BYTES(size))

typedef struct {
    size_t start, end, next;
    uint32_t sequence;
} store;

/* Take the flash from `start` to `end`. Return its newest whole record and that one's size, or NULL and 0. */
const uint8_t *store_open(store *self, size_t start, size_t end, size_t *size);
void store_write(store *self, const void *content, size_t size);

/* zlib's. Begin with 0. */
uint32_t crc32_add(uint32_t crc, const void *data, size_t size);

#endif
