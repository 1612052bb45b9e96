/* This file is part of litex_conflation. */
/* SPDX-License-Identifier: BSD-2-Clause */

/* Starts from its own ROM, and takes over the SRAM that the BIOS has left. places.ld names the regions `code` and
 * `variables`. If both are main_ram, the start-up code copies the code there as if it were a part of the data. */

INCLUDE generated/output_format.ld
INCLUDE generated/regions.ld
INCLUDE places.ld
ENTRY(_start)

SECTIONS
{
	.start : {
		_ftext = .;
		KEEP(*crt0*(.text)) /* First: the BIOS jumps to the start of the ROM. */
		KEEP(*(.text.isr))
		. = ALIGN(8);
	} > firmware

	.text : ALIGN_WITH_INPUT {
		*(.text .text.*)
		. = ALIGN(8);
		_etext = .;
	} > code AT > firmware

	.rodata : ALIGN_WITH_INPUT {
		*(.rodata .rodata.* .srodata .srodata.* .got .got.* .toc .toc.*)
		. = ALIGN(8);

		/* The start-up code of LiteX after 2024.12 runs these. */
		__preinit_array_start = .;
		KEEP(*(.preinit_array))
		__preinit_array_end = .;
		__init_array_start = .;
		KEEP(*(SORT(.init_array.*) .init_array))
		__init_array_end = .;
		. = ALIGN(8);
	} > code AT > firmware

	.data : ALIGN_WITH_INPUT {
		*(.data .data.* .sdata .sdata.*)
		. = ALIGN(8);
		_edata = .;
	} > variables AT > firmware

	.bss : ALIGN(8) {
		_fbss = .;
		*(.sbss .sbss.* .scommon .bss .bss.* COMMON)
		. = ALIGN(8);
		_ebss = .;
		_end  = .;
	} > variables

	/DISCARD/ : { *(.eh_frame .comment) }
}

PROVIDE(_fstack    = ORIGIN(sram) + LENGTH(sram));
PROVIDE(_fdata     = _in_main_ram ? ADDR(.text)     : ADDR(.data));
PROVIDE(_fdata_rom = _in_main_ram ? LOADADDR(.text) : LOADADDR(.data));
PROVIDE(_edata_rom = LOADADDR(.data) + SIZEOF(.data));

ASSERT(_in_main_ram || _fstack - _end >= 2048, "the SRAM leaves the firmware less than 2 KiB of stack")
