# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""The values that registers hold, and the fields that pack them.

The gateware builds its CSRs from these tables and exports the values as constants for C. The host
imports them, because `csr.csv` lists registers but not their fields.
"""

from enum import IntEnum
from typing import NamedTuple

from litex_conflation import common
from litex_conflation.common import Config

IDENTITY      = 0x434e464c # "CNFL"
VERSION_MAJOR = 1          # Changes when a driver written for the last one would break.
VERSION_MINOR = 3          # Rises when registers are added.

# A core whose snapshots list records has this major version instead. An older driver would take them for counts.
_VERSION_OF_RECORDS = 2

# The names of the values of `engine.kind`: each kind of queue, the baselines, the log engine, and "other" for an engine
# from outside this package. Only ever append.
ENGINES = ("dsp48e2", "dsp48e1", "fabric", "cam", "stall", "bloom", "log", "mac", "other", "hash")

# The page is the buffer from which a reader fetches a part of a snapshot. An entry in it is
# `count << key_width | key`, cut into `PAGE_PLANES` words of 32 bits. Word p of every entry is in
# array p, its plane, and the planes are `PAGE_STRIDE` words apart. A plane that is all zeros need
# not be read, so small counts cost a slow link less.
PAGE_PLANES  = 3
PAGE_STRIDE  = 1024
PAGE_ENTRIES = common.PAGE_ENTRIES # The most entries in the page. A core can be built with fewer.
PAGE_BYTES   = 16384

# Records lie one after another in the same room, each in whole words, the lowest first. `page_check` is then zlib's
# CRC-32 of all those words.
_PAGE_WORDS = PAGE_PLANES*PAGE_STRIDE

# `page_check` is zlib's CRC-32 of one word for each entry, lowest byte first. That word is the XOR of the entry's
# words, each rotated left by this many bits times the number of its plane, so that swapped planes show too.
PAGE_ROTATION = 11

# The 64-bit registers that count up while the core runs.
COUNTS = ("events", "dropped", "merged", "clocks", "stalls", "reads", "writes")

# What a core with a gate counts too: the clocks of real and of live time, and the events that the gate has
# discarded. Each has a 64-bit register, `gate_<name>`.
GATE_COUNTS = ("real", "live", "discarded")

# How full the log engine's log is, in events. With another engine they read 0.
LOG_REGISTERS = ("log_capacity", "log_fill", "log_peak")

# A frame in the ring is a row of 32-bit words: any number of blocks, and then a trailer.
#
# A block's first word holds `entries` and `planes` as the `page` register does. That many entries follow, each as
# that many words, lowest first. So a word of 0 is an empty block, which serves as padding.
#
# The trailer's first word is `FRAME_END` plus flags. Then come these fields, with this many words each, lowest first.
# `position` is that of the frame's first word. `check` is zlib's CRC-32 of all the frame's words before it.
FRAME_END     = 2**31
FRAME_FLAGS   = ("late", "partial", "saturated", "memory_error") # From bit 0.
FRAME_TRAILER = {"position": 1, "run": 1, "interval": 1, "serial": 1, "start": 2, "events": 2, "dropped": 2,
    "start_clock": 2, "end_clock": 2, "live_clocks": 2, "real_clocks": 2, "check": 1}

# Readers see the ring through a window of `PAGE_STRIDE` words, which follows the page's planes.
RING_WINDOW = PAGE_PLANES*PAGE_STRIDE

# The packets of the stream port. docs/registers.md describes them. Their numbers have the lowest byte first, and these
# tables give the bytes of each field.
_PACKET_BYTES   = 1024
_PACKET_MAGIC   = int.from_bytes(b"CNF1", "little")
_PACKET_HEADER  = {"magic": 4, "kind": 2, "planes": 2, "tag": 4, "boot_id": 4, "run": 4, "serial": 4, "start": 8}
_PACKET_WORDS   = 58
_PACKET_TRAILER = {"steps": _PACKET_WORDS, "ending": 2, "check": 4}
_PACKET_KINDS   = ("counts", "records", "ring")
_MORE_FOLLOWS   = 1 # The values of `ending`. Neither is 0, so a reader can tell when a DMA has written a packet's end.
_TRAIN_ENDS     = 2
_ENDING_AT      = _PACKET_BYTES - _PACKET_TRAILER["ending"] - _PACKET_TRAILER["check"]
_GROUP          = 16 # The items of which a word has one byte each.

# A request for a train, as a datagram. `send` is as the register `stream_send`, and `tracker` is the page's address.
_REQUEST_MAGIC  = int.from_bytes(b"CNR1", "little")
_REQUEST        = {"magic": 4, "check": 4, "tracker": 4, "send": 4, "first": 4, "last": 4, "min": 8, "tag": 4,
    "packets": 4, "period": 4}
_LONGEST_PERIOD = 2**20 - 1 # System clocks from one datagram to the next.

# What can close the gate. Each has a register, `preset_<name>`.
PRESETS = ("real", "live", "events")

# A token names the reader that sends a command, and the one that owns the snapshot.
TOKEN_NOBODY   = 0
TOKEN_GATEWARE = 1 # Owns a snapshot taken by the `trigger` input.
TOKEN_FIRMWARE = 2
TOKEN_FRAMES   = 3 # Owns the snapshots that become frames.
TOKEN_HOST     = 256 # A host picks a random token from this value up.


class State(IntEnum):
    UNINITIALISED = 0
    INITIALISING  = 1
    COUNTING      = 2
    FREEZING      = 3 # A snapshot is taken; its last events are on their way to memory.
    HELD          = 4
    RELEASING     = 5


class Command(IntEnum):
    INIT    = 1
    TAKE    = 2
    SCAN    = 3
    RELEASE = 4
    CLEAR   = 5
    ADOPT   = 6


class Refusal(IntEnum):
    NONE      = 0
    INVALID   = 1 # No such command, or token 0.
    STATE     = 2
    NOT_OWNER = 3
    NOT_READY = 4 # The memory is not calibrated.
    EXHAUSTED = 5 # The snapshot numbers have run out; INIT starts them again.


class FrameMode(IntEnum):
    """What ends a frame."""
    CLOCKS = 0
    EVENTS = 1
    MARKER = 2


class EngineIdentity(NamedTuple):
    """What the `engine` register shows. `kind` is one of `ENGINES`."""
    kind:  str
    depth: int

    @classmethod
    def of_conflation(cls, config: Config) -> "EngineIdentity":
        return cls(config.queue, config.schedule.gap)


class Field(NamedTuple):
    name:        str
    offset:      int
    size:        int
    description: str


def _values(enum: type[IntEnum]) -> str:
    return ", ".join(f"{member.value} {member.name}" for member in enum)


FIELDS: dict[str, tuple[Field, ...]] = {
    "version": (
        Field("minor", 0, 8, "Rises when registers are added."),
        Field("major", 8, 8, "Rises when a driver for the last version would break."),
    ),
    "config": (
        Field("key_width",      0, 8, "Bits of a key."),
        Field("weight_width",   8, 8, "Bits of a weight; 0 when every event counts 1."),
        Field("counter_width", 16, 8, "Bits of a count. It saturates at all ones."),
        Field("backpressure",  24, 1, "1: the source waits. 0: events that find no room are dropped."),
        Field("gate",          25, 1, "The core has a gate, and its registers."),
        Field("frames",        26, 1, "The core can cut frames, and has their registers."),
    ),
    "engine": (
        Field("kind",  0,  8, "The conflation engine's queue, or another engine: "
            + ", ".join(f"{i} {e}" for i, e in enumerate(ENGINES)) + "."),
        Field("depth", 8, 16, "Event clocks over which the queue merges equal keys; 0 without one."),
    ),
    "command": (
        Field("opcode", 0,  4, _values(Command) + "."),
        Field("token",  4, 28, "A number that names the reader; never 0."),
    ),
    "status": (
        Field("state",        0, 3, _values(State) + "."),
        Field("memory_ready", 3, 1, "The memory is calibrated."),
        Field("memory_error", 4, 1, "Since INIT the memory failed, went away or gave nonsense; counts may be wrong."),
        Field("saturated",    5, 1, "A count has saturated since the last INIT or CLEAR."),
        Field("snapshot_saturated", 6, 1, "A count in the held snapshot has saturated. Final after the last SCAN."),
        Field("scan_yields",  7, 1, "A scan is waiting, because a source that cannot wait needs the memory."),
        Field("snapshot_late", 8, 1, "The trigger, or a frame's end, asked for the held snapshot before its cut."),
        Field("clock_lost",   9, 1, "The event clock lost its lock, which also sets `memory_error`. INIT recovers."),
    ),
    "refused": (
        Field("count",   0, 16, "Commands refused since reset, wrapping."),
        Field("reason", 16,  3, "Why the last one was: " + _values(Refusal) + "."),
    ),
    "page": (
        Field("entries",  0, 11, "Entries in the page, by rising key."),
        Field("planes",  12,  2, "How many of the page's planes must be read. The others are all zeros."),
        Field("busy",    16,  1, "A scan is running."),
        Field("valid",   17,  1, "The page is the result for the scan registers as they are now."),
        Field("more",    18,  1, "The page filled up. Scan again from its last key plus one."),
    ),
    "record": (
        Field("key_width",   0, 10, "Bits of a key. `config.key_width` is 0."),
        Field("flag_width", 16,  6, "Bits of a key's flags."),
        Field("times",      24,  1, "A record has its key's first and last clock."),
    ),
    "table_status": (
        Field("full", 0, 1, "There is no room for another event until a CLEAR."),
    ),
    "gate_status": (
        Field("switched_on", 0, 1, "`gate_switch`, as the event clock has seen it."),
        Field("expired",     1, 1, "A preset has closed the gate."),
        Field("open",        2, 1, "Switched on, not expired, and the gate's pin is high."),
    ),
    "frame_status": (
        Field("running", 0, 1, "Frames are being cut. It falls once the last one is in the ring."),
        Field("full",    1, 1, "A frame is waiting for room in the ring."),
    ),
    "stream_send": (
        Field("ring",  0,  1, "Send from the ring of frames, and not from the held snapshot."),
        Field("token", 4, 28, "That of the snapshot's `owner`, or for the ring that of `frame_reader`."),
    ),
    "stream_status": (
        Field("busy",    0, 1, "A train of packets is being sent, or is about to be."),
        Field("refused", 1, 1, "The last write to `stream_send` had the wrong token, or no snapshot was held."),
    ),
}


def unpack(register: str, value: int) -> dict[str, int]:
    return {field.name: value >> field.offset & (2**field.size - 1) for field in FIELDS[register]}


def pack(register: str, **values: int) -> int:
    return sum(values.get(field.name, 0) << field.offset for field in FIELDS[register])
