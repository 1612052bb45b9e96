# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""Memories that are as awkward as their contracts allow. Both start full of noise."""

import random
from collections import deque

import cocotb
from cocotb.triggers import RisingEdge


class _LateMemory:
    """A read takes its data at once. A write lands much later, in two halves, and is answered only then."""
    def __init__(self, dut, *, size, write_delay=(20, 60), read_delay=(1, 8), pause=0.2):
        self.dut, self.write_delay, self.read_delay, self.pause = dut, write_delay, read_delay, pause
        self.data    = bytearray(random.randbytes(size))
        self.now     = 0
        self.writes  = deque() # For each: when it lands, and the bytes still to be written.
        self.replies = deque() # For each: when it is due, and its values.
        self.landed  = 0
        self.drive()
        cocotb.start_soon(self._run())

    async def _run(self):
        while True:
            await RisingEdge(self.dut.clk)
            self.now += 1
            if not self.dut.rst.value:
                self.sample()
                self._land()
                self.drive()

    def go(self):
        return random.random() >= self.pause

    def post_write(self, address, data, enables):
        changes = [(address + i, byte) for i, byte in enumerate(data) if enables >> i & 1]
        self.writes.append([self.now + random.randint(*self.write_delay), changes])

    def post_reply(self, *values):
        self.replies.append((self.now + random.randint(*self.read_delay) - 1, *values))

    def word(self, address, size):
        assert 0 <= address <= len(self.data) - size, "an access outside the region"
        return int.from_bytes(self.data[address:address + size], "little")

    def _land(self):
        if self.writes:
            due, changes = self.writes[0]
            for address, byte in changes if self.now >= due else changes[:len(changes)//2]:
                self.data[address] = byte
            if self.now >= due:
                self.writes.popleft()
                self.landed += 1

    def due_reply(self):
        return self.replies.popleft()[1:] if self.replies and self.replies[0][0] <= self.now and self.go() else None


class LateAXIMemory(_LateMemory):
    """With pauses, it raises no ready before the valid, and none for a write before it sees both AW and W.

    `failing` names the channels, "r" or "b", whose next response is an error.
    """
    def __init__(self, dut, *, origin, **options):
        self.origin    = origin
        self.lanes     = len(dut.m_axi_wstrb)
        self.addresses = deque()
        self.beats     = deque()
        self.failing   = set()
        self.bursts    = {"ar": [], "aw": []} # The offset and the beats of each.
        self.offered   = dict.fromkeys(("ar", "aw", "w"), False)
        self.busy      = dict.fromkeys("rb", False)
        super().__init__(dut, **options)

    def _get(self, name):
        return int(getattr(self.dut, f"m_axi_{name}").value)

    def _set(self, **values):
        for name, value in values.items():
            getattr(self.dut, f"m_axi_{name}").value = value

    def _request(self, channel):
        address, beats = self._get(f"{channel}addr"), self._get(f"{channel}len") + 1
        assert (2**self._get(f"{channel}size"), self._get(f"{channel}burst")) == (self.lanes, 1)
        assert address % self.lanes == 0 and address % 4096 + beats*self.lanes <= 4096
        assert not self._get(f"{channel}cache") & 1, "a bufferable write may be answered before it has landed"
        self.word(address - self.origin, beats*self.lanes)
        self.bursts[channel].append((address - self.origin, beats))
        return address - self.origin, beats

    def sample(self):
        valid = {channel: self._get(f"{channel}valid") for channel in self.offered}
        taken = {channel: valid[channel] and self._get(f"{channel}ready") for channel in valid}
        self.offered = {channel: valid[channel] and not taken[channel] for channel in valid}
        if taken["ar"]:
            address, beats = self._request("ar")
            for beat in range(beats):
                self.post_reply(self.word(address + beat*self.lanes, self.lanes), beat == beats - 1)
        if taken["aw"]:
            self.addresses.append(self._request("aw"))
        if taken["w"]:
            self.beats.append((self._get("wdata"), self._get("wstrb"), self._get("wlast")))
        if self.addresses and len(self.beats) >= self.addresses[0][1]:
            address, length = self.addresses.popleft()
            data, strobes, lasts = zip(*(self.beats.popleft() for _ in range(length)), strict=True)
            assert lasts == (0,)*(length - 1) + (1,)
            self.post_write(address, b"".join(word.to_bytes(self.lanes, "little") for word in data),
                sum(strobe << beat*self.lanes for beat, strobe in enumerate(strobes)))
        for channel in "rb":
            self.busy[channel] = self.busy[channel] and not self._get(f"{channel}ready")

    def _response(self, channel):
        self.busy[channel] = True
        failed = channel in self.failing
        self.failing.discard(channel)
        return random.choice([0b10, 0b11]) if failed else 0

    def drive(self):
        offered = self.offered
        self._set(
            arready = not self.pause or (offered["ar"] and self.go()),
            awready = not self.pause or (offered["aw"] and bool(offered["w"] or self.beats) and self.go()),
            wready  = not self.pause or (offered["w"] and bool(offered["aw"] or self.addresses) and self.go()))
        if not self.busy["r"] and (reply := self.due_reply()):
            self._set(rdata=reply[0], rlast=reply[1], rid=0, rresp=self._response("r"))
        if not self.busy["b"] and self.landed and self.go():
            self.landed -= 1
            self._set(bid=0, bresp=self._response("b"))
        self._set(rvalid=self.busy["r"], bvalid=self.busy["b"])


class LateNativeMemory(_LateMemory):
    def sample(self):
        dut, size = self.dut, len(self.dut.memory_write_data)//8
        if dut.memory_read_valid.value and dut.memory_read_ready.value:
            self.post_reply(self.word(size*int(dut.memory_read_address.value), size))
        if dut.memory_write_valid.value and dut.memory_write_ready.value:
            cell, mask = size//len(dut.memory_write_mask), int(dut.memory_write_mask.value)
            self.post_write(size*int(dut.memory_write_address.value),
                int(dut.memory_write_data.value).to_bytes(size, "little"),
                sum((mask >> byte//cell & 1) << byte for byte in range(size)))

    def drive(self):
        dut, reply = self.dut, self.due_reply()
        dut.memory_read_ready.value  = self.go()
        dut.memory_write_ready.value = self.go()
        dut.memory_reply_valid.value = reply is not None
        dut.memory_reply_data.value  = reply[0] if reply else random.getrandbits(len(dut.memory_reply_data))
        dut.memory_written.value     = self.landed > 0
        self.landed = max(self.landed - 1, 0)
