# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Memory back ends. Each is a `MemoryPort`, which stores words and does not know what they mean."""
