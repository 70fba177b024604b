#include "agent/pumpwatch_agent.h"
#include "board.h"

void board_main(void)
{
    static pumpwatch_agent agent;
    pumpwatch_agent_init(&agent, board_put_byte, board_clock_us);
    for (;;) {
        pumpwatch_agent_receive(&agent, board_get_byte());
    }
}
