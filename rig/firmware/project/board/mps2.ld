/* The sizes are a budget, far under the board's: the link fails if the firmware outgrows it. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 32000
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 1000
}
STACK_BYTES = 560;
ENTRY(board_reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(4); } > FLASH
    .ARM.exidx : { *(.ARM.exidx*) } > FLASH

    /* The stack comes first, so that an overflow leaves RAM and spoils no data. */
    .stack (NOLOAD) : { . += STACK_BYTES; stack_top = .; } > RAM
    .data : ALIGN(4) { data_start = .; *(.data*) . = ALIGN(4); data_end = .; } > RAM AT > FLASH
    data_image = LOADADDR(.data);
    .bss (NOLOAD) : ALIGN(4) { bss_start = .; *(.bss*) *(COMMON) . = ALIGN(4); bss_end = .; } > RAM
}
