# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A tracker's stream port on LitePCIe's DMA, and the sources of that DMA's kernel driver."""

import shutil
from importlib import resources
from pathlib import Path

from litex.soc.integration import export
from litex.soc.integration.soc import LiteXSoC
from litex.soc.interconnect import stream

from litex_conflation.common import UsageError


def add_pcie_stream(soc: LiteXSoC, *, name: str = "tracker") -> None:
    """Lead the stream port of the tracker `name` into the first DMA, for the host's `--litepcie`.

    Call it after `add_tracker(with_stream=True)` and LiteX's `add_pcie(ndmas=1)`.
    """
    if not hasattr(getattr(soc, name, None), "source"):
        raise UsageError(f"the SoC has no tracker {name!r} with a stream port; call add_tracker(with_stream=True)")
    if not hasattr(soc, "pcie_dma0"):
        raise UsageError("the SoC has no DMA; call add_pcie(ndmas=1)")
    if any(constant.endswith("_PCIE_STREAM") for constant in soc.constants):
        raise UsageError("the DMA has the stream port of a tracker already, and can take only one")
    source, sink    = getattr(soc, name).source, soc.pcie_dma0.sink
    converter       = stream.Converter(len(source.data), len(sink.data))
    soc.submodules += converter
    # Without `last`, the DMA fills each buffer, whichever way its driver was built.
    converter.comb += [source.connect(converter.sink, omit={"first", "last"}), converter.source.connect(sink)]
    soc.add_constant(f"{name}_pcie_stream", 1)


def write_pcie_driver(soc: LiteXSoC, folder: Path) -> None:
    """Copy LitePCIe's kernel driver, with the headers of this finalised SoC. LitePCIe's own way needs distutils."""
    with resources.as_file(resources.files("litepcie")) as package:
        shutil.copytree(package/"software"/"kernel", folder, dirs_exist_ok=True)
    (folder/"csr.h").write_text(export.get_csr_header(soc.csr_regions, soc.constants, with_access_functions=False))
    (folder/"soc.h").write_text(export.get_soc_header(soc.constants, with_access_functions=False))
    (folder/"mem.h").write_text(export.get_mem_header(soc.mem_regions))
