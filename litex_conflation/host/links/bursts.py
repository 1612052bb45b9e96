# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""How many words to ask of UARTBone or JTAGBone at once."""

_BUDGET  = 0.09  # Seconds. The bridge gives a command up 100 ms after its first byte, and litex_server then hangs.
_JITTER  = 0.016 # By which a USB serial adapter can delay one reply more than another.
_HEADER  = 2     # The command itself takes about as long as this many words.
_SAMPLES = 24    # Round trips that measure the fixed delay. The quickest will hardly have waited for another client.


class BurstSizer:
    """Raises `limit` from one word towards `most`, for as long as the timed bursts show that to be safe.

    The host is not told the link's speed. But a burst's time on the wire is at most its round trip, and that
    bound is good enough where litex_server answers promptly. Far from the server, most of a round trip is a fixed
    delay, which does not count against the bridge's time-out. That delay is then measured first, with single
    words, and the bursts go on from `least` words, which any link can take.
    """
    def __init__(self, *, least: int, most: int) -> None:
        self.limit  = 1
        self._least = least
        self._most  = most
        self._singles: list[float] = [] # The round trips of single words, while the delay is being measured.

    def record(self, words: int, seconds: float) -> None:
        safe = int(_BUDGET*(words + _HEADER)/max(seconds, 1e-6)) - _HEADER
        if self.limit == 1 and safe < self._least:
            self._singles.append(seconds)
            safe = self._least if len(self._singles) == _SAMPLES else 1
        elif len(self._singles) == _SAMPLES and words > 1:
            word_time = (max(seconds - min(self._singles), 0) + _JITTER)/(words - 1)
            safe      = max(safe, min(int(_BUDGET/word_time) - _HEADER, 2*words))
        self.limit = min(max(self.limit, safe), self._most)
