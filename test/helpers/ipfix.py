# This file is part of litex_conflation.
# SPDX-License-Identifier: BSD-2-Clause

"""A strict IPFIX decoder, from RFC 7011, and a collector on loopback."""

import contextlib
import ipaddress
import socket
import struct
import threading


def split(data):
    while data:
        length = int.from_bytes(data[2:4], "big")
        yield data[:length]
        data = data[length:]


def decode(messages):
    """The flow records and the option records, each as a dictionary by the elements' numbers."""
    templates, records, sequences = {}, {2: [], 3: []}, [0, 0]
    for message in messages:
        *header, domain = struct.unpack_from(">2H4x2I", message)
        assert header == [10, len(message), sequences[domain]] and len(message) <= 1400
        rest = message[16:]
        while rest:
            number, length = struct.unpack_from(">2H", rest)
            body, rest     = rest[4:length], rest[length:]
            while len(body) >= 4:
                if number in records:
                    template, count = struct.unpack_from(">2H", body)
                    start           = 2*number
                    templates[domain, template] = number, list(struct.iter_unpack(">2H", body[start:start + 4*count]))
                    body = body[start + 4*count:]
                    continue
                kind, fields = templates[domain, number]
                records[kind].append(record := {})
                for element, size in fields:
                    assert len(body) >= size
                    record[element], body = int.from_bytes(body[:size], "big"), body[size:]
                sequences[domain] += 1
            assert not any(body)
    return records[2], records[3]


def totals_in(records):
    """As `flows.totals`."""
    flows = {}
    for each in records:
        ends = (ipaddress.IPv4Address(each[8]), ipaddress.IPv4Address(each[12])) if 8 in each else (
            ipaddress.IPv6Address(each[27]), ipaddress.IPv6Address(each[28]))
        flow = (*ends, each[4], each.get(7, 0), each.get(11, each.get(32 if 8 in each else 139)))
        packets, size, flags = flows.get(flow, (0, 0, 0))
        flows[flow]          = packets + each[2], size + each[1], flags | each.get(6, 0)
    return flows


@contextlib.contextmanager
def collector():
    """Yields its address, and a list that has all its datagrams once the block has ended."""
    def receive():
        while message := port.recv(65536):
            messages.append(message)

    messages = []
    with socket.socket(type=socket.SOCK_DGRAM) as port:
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        port.bind(("127.0.0.1", 0))
        (thread := threading.Thread(target=receive, daemon=True)).start()
        try:
            yield f"127.0.0.1:{port.getsockname()[1]}", messages
        finally:
            port.sendto(b"", port.getsockname())
            thread.join(60)
