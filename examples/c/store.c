/* Each record goes into the sectors after the last one's, round and round, which also spreads the wear. */
#include "store.h"

#include <string.h>

typedef struct {
    uint32_t sequence, size, crc;
} header;

uint32_t crc32_add(uint32_t crc, const void *data, size_t size)
{
    crc = ~crc;
    for (size_t at = 0; at < size; at++) {
        crc ^= ((const uint8_t *)data)[at];
        for (int bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ (0xEDB88320u * (crc & 1u));
        }
    }
    return ~crc;
}

static uint32_t record_crc(const header *head, const void *content)
{
    return crc32_add(crc32_add(0, head, offsetof(header, crc)), content, head->size);
}

const uint8_t *store_open(store *self, size_t start, size_t end, size_t *size)
{
    const uint8_t *newest = NULL;
    *self = (store){.start = start, .end = end, .next = start};
    *size = 0;
    for (size_t at = start; at < end; at += BOARD_SECTOR_BYTES) {
        const uint8_t *content = board_flash() + at + STORE_HEADER_BYTES;
        header head;
        memcpy(&head, board_flash() + at, STORE_HEADER_BYTES);
        if (head.sequence > self->sequence && head.size <= end - at - STORE_HEADER_BYTES &&
            head.crc == record_crc(&head, content)) {
            newest = content;
            *size = head.size;
            self->sequence = head.sequence;
            self->next = at + STORE_RECORD_BYTES(head.size);
        }
    }
    return newest;
}

void store_write(store *self, const void *content, size_t size)
{
    header head = {.sequence = ++self->sequence, .size = (uint32_t)size};
    head.crc = record_crc(&head, content);
    if (self->next + STORE_RECORD_BYTES(size) > self->end) {
        self->next = self->start;
    }
    for (size_t done = 0; done < STORE_HEADER_BYTES + size; done += BOARD_PAGE_BYTES) {
        uint8_t page[BOARD_PAGE_BYTES];
        const size_t skipped = done == 0 ? STORE_HEADER_BYTES : 0;
        const size_t from = done + skipped - STORE_HEADER_BYTES;
        const size_t room = BOARD_PAGE_BYTES - skipped;
        memset(page, 0xFF, sizeof(page));
        memcpy(page, &head, skipped);
        memcpy(page + skipped, (const uint8_t *)content + from, size - from < room ? size - from : room);
        if (done % BOARD_SECTOR_BYTES == 0) {
            board_flash_erase(self->next + done);
        }
        board_flash_program(self->next + done, page);
    }
    self->next += STORE_RECORD_BYTES(size);
}
