/* Test firmware as a team would write it: the vectors, and then the agent, with no clock. */
#include "agent/pumpwatch_agent.h"
#include "board.h"
#include "test/pumpwatch_vectors.h"

void board_main(void)
{
    static pumpwatch_watch watch;
    static pumpwatch_agent agent;
    if (pumpwatch_run_vectors(&watch) == PUMPWATCH_VECTORS && pumpwatch_self_test(&watch) == PUMPWATCH_OK) {
        pumpwatch_agent_init(&agent, board_put_byte, NULL);
        for (;;) {
            pumpwatch_agent_receive(&agent, board_get_byte());
        }
    }
    for (;;) {
        (void)board_get_byte();
        for (const char *text = "wrong answers\n"; *text != '\0'; text++) {
            board_put_byte((uint8_t)*text);
        }
    }
}
