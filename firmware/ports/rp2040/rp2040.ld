/* Only the start-up code runs from flash. It copies the rest to RAM, where no cache can miss. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x10000000, LENGTH = 124K /* the rest is the log's, so an upload leaves that alone */
    RAM (rwx)  : ORIGIN = 0x20000000, LENGTH = 256K
    STACK (rw) : ORIGIN = 0x20040000, LENGTH = 8K /* two banks that DMA never uses */
}

PHDRS
{
    boot PT_LOAD FLAGS(5);
    text PT_LOAD FLAGS(5);
    data PT_LOAD FLAGS(6);
}

ENTRY(reset_handler)

SECTIONS
{
    .boot : {
        KEEP(*(.boot2))
        ASSERT(. == ORIGIN(FLASH) + 256, "boot2 must be 256 bytes");
        KEEP(*(.boot_vectors))
        *(.boot_code)
        . = ALIGN(8);
    } > FLASH :boot

    /* Each DMA ring is aligned to its size, so at the start of RAM they leave no holes. */
    .noinit (NOLOAD) : { *(SORT_BY_ALIGNMENT(.noinit.ring)) } > RAM :NONE

    .text : AT(LOADADDR(.boot) + SIZEOF(.boot)) {
        image_start = .;
        KEEP(*(.vectors))
        *(.text .text.* .rodata .rodata.*)
        . = ALIGN(8);
    } > RAM :text

    .data : AT(LOADADDR(.text) + SIZEOF(.text)) {
        *(.data .data.*)
        . = ALIGN(8);
        image_end = .;
    } > RAM :data

    .bss (NOLOAD) : {
        bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(8);
        bss_end = .;
    } > RAM :NONE

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}

image_in_flash = LOADADDR(.text);
stack_top = ORIGIN(STACK) + LENGTH(STACK);
ASSERT(image_start % 256 == 0, "the vector table must be aligned to 256 bytes")
