/* Start-up, UART and timer of Arm's MPS2 board with the AN386 image, a Cortex-M4F at 25 MHz.
 * It has run only on QEMU's `mps2-an386`. */
#include <stdint.h>

#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CLOCK_HZ 25000000u
#define BAUD 115200u

/* This board's. */
#define UART_DATA REGISTER(0x40004000u)
#define UART_STATE REGISTER(0x40004004u)
#define UART_CONTROL REGISTER(0x40004008u)
#define UART_CLEAR REGISTER(0x4000400Cu)
#define UART_DIVIDER REGISTER(0x40004010u)
enum { TRANSMIT = 1 << 0, RECEIVE = 1 << 1, RECEIVE_INTERRUPT = 1 << 3, UART_IRQ = 1 << 0 };

/* Any Cortex-M4F's. */
#define TICK_CONTROL REGISTER(0xE000E010u)
#define TICK_RELOAD REGISTER(0xE000E014u)
#define TICK_VALUE REGISTER(0xE000E018u)
#define IRQ_ENABLE REGISTER(0xE000E100u)
#define IRQ_CLEAR REGISTER(0xE000E280u)
#define COPROCESSORS REGISTER(0xE000ED88u)
enum { TICK_ON_PROCESSOR_CLOCK = 5, TICK_WRAPPED = 1 << 16, TICK_MASK = 0xFFFFFF, FPU = 0xF << 20 };

extern uint32_t stack_top[], data_image[], data_start[], data_end[], bss_start[], bss_end[];
int main(void);
void board_reset(void);

/* newlib's own errno would bring a struct of 76 bytes into RAM. */
int *__errno(void)
{
    static int code;
    return &code;
}

/* After a fault, answer nothing: the rig reports that. */
static void halt(void)
{
    for (;;)
        __asm__ volatile("wfi");
}

void board_reset(void)
{
    COPROCESSORS |= FPU;
    /* Interrupts stay masked. A pending one still ends a `wfi`, so none needs a handler. */
    __asm__ volatile("cpsid i\n dsb\n isb" ::: "memory");
    const uint32_t *from = data_image;
    for (uint32_t *word = data_start; word < data_end; word++)
        *word = *from++;
    for (uint32_t *word = bss_start; word < bss_end; word++)
        *word = 0;
    main();
    halt();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void); /* reset, NMI and hard fault */
} vectors = {stack_top, {board_reset, halt, halt}};

void board_init(void)
{
    UART_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = TRANSMIT | RECEIVE | RECEIVE_INTERRUPT;
    IRQ_ENABLE = UART_IRQ;
    TICK_RELOAD = TICK_MASK;
    TICK_CONTROL = TICK_ON_PROCESSOR_CLOCK;
}

uint8_t board_read(void)
{
    for (;;) {
        UART_CLEAR = RECEIVE;
        IRQ_CLEAR = UART_IRQ;
        if (UART_STATE & RECEIVE)
            return (uint8_t)UART_DATA;
        __asm__ volatile("wfi");
    }
}

void board_write(uint8_t byte)
{
    while (UART_STATE & TRANSMIT) {
    }
    UART_DATA = byte;
}

void board_start_timer(void) { TICK_VALUE = 0; }

/* SysTick counts down, and wraps after 0.67 s. A longer step reads as that long. */
uint32_t board_elapsed_ns(void)
{
    const uint32_t ticks = (0u - TICK_VALUE) & TICK_MASK;
    return (TICK_CONTROL & TICK_WRAPPED ? TICK_MASK : ticks) * (1000000000u / CLOCK_HZ);
}
