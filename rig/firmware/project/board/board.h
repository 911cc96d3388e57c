/* All that the serial loop needs of a board. mps2.c gives it for QEMU's; write one for yours. */
#ifndef BOARD_H
#define BOARD_H

#include <stdint.h>

#define BOARD_UNTIMED 0xFFFFFFFFu

void board_init(void);
uint8_t board_read(void); /* waits for a byte */
void board_write(uint8_t byte);
void board_start_timer(void);
uint32_t board_elapsed_ns(void); /* since board_start_timer, or BOARD_UNTIMED */

#endif
