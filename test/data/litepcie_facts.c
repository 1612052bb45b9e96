// This file is part of litex_conflation.
// SPDX-License-Identifier: BSD-2-Clause

/* Prints, as JSON, the numbers and the layouts in the headers of LitePCIe's kernel driver. */

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "litepcie.h"

#define NUMBER(name) printf("\"%s\": %lu, ", #name, (unsigned long)(name))

#define CALL(name, type, comma) printf("%s\"%s\": {\"code\": %lu, \"size\": %zu, \"fields\": {", comma, #name, \
    (unsigned long)LITEPCIE_IOCTL_##name, sizeof(struct litepcie_ioctl_##type))

#define FIELD(type, name, end) printf("\"%s\": [%zu, %zu]%s", #name, offsetof(struct litepcie_ioctl_##type, name), \
    sizeof(((struct litepcie_ioctl_##type *)0)->name), end)

int main(void)
{
    printf("{");
    NUMBER(CSR_BASE);
    NUMBER(CSR_PCIE_DMA0_BASE);
    NUMBER(CSR_PCIE_MSI_ENABLE_ADDR);
    NUMBER(CSR_IDENTIFIER_MEM_BASE);
    NUMBER(DMA_BUFFER_SIZE);
    NUMBER(DMA_BUFFER_COUNT);
    NUMBER(DMA_BUFFER_PER_IRQ);
    NUMBER(DMA_IRQ_DISABLE);
    NUMBER(DMA_LAST_DISABLE);
    NUMBER(PCIE_DMA_WRITER_ENABLE_OFFSET);
    NUMBER(PCIE_DMA_WRITER_TABLE_VALUE_OFFSET);
    NUMBER(PCIE_DMA_WRITER_TABLE_WE_OFFSET);
    NUMBER(PCIE_DMA_WRITER_TABLE_LOOP_PROG_N_OFFSET);
    NUMBER(PCIE_DMA_WRITER_TABLE_FLUSH_OFFSET);
    NUMBER(PCIE_DMA_LOOPBACK_ENABLE_OFFSET);

    printf("\"ioctls\": {");
    CALL(REG, reg, "");
    FIELD(reg, addr, ", ");
    FIELD(reg, val, ", ");
    FIELD(reg, is_write, "}}");
    CALL(DMA, dma, ", ");
    FIELD(dma, loopback_enable, "}}");
    CALL(DMA_WRITER, dma_writer, ", ");
    FIELD(dma_writer, enable, "}}");
    CALL(MMAP_DMA_INFO, mmap_dma_info, ", ");
    FIELD(mmap_dma_info, dma_rx_buf_offset, ", ");
    FIELD(mmap_dma_info, dma_rx_buf_size, ", ");
    FIELD(mmap_dma_info, dma_rx_buf_count, "}}");
    CALL(LOCK, lock, ", ");
    FIELD(lock, dma_reader_request, ", ");
    FIELD(lock, dma_reader_release, ", ");
    FIELD(lock, dma_writer_release, ", ");
    FIELD(lock, dma_writer_request, ", ");
    FIELD(lock, dma_writer_status, "}}");
    puts("}}");
    return 0;
}
