# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Runs LiteX's litex_server until its standard input closes. So it ends with its parent, even if that is killed."""

import os
import threading


def _end_with_input() -> None:
    while os.read(0, 64):
        pass
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_input, daemon=True).start()
    from litex.tools import litex_server
    litex_server.main()
