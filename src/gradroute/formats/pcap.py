"""Time and length on the wire of each packet in a pcap or pcapng capture.

dpkt's readers give only the captured bytes, which a short snap length makes far too few.
"""

import struct
from collections.abc import Iterator
from typing import IO

from gradroute.model.errors import InputError

_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000),
    b"\xa1\xb2\xc3\xd4": (">", 1000),
    b"\x4d\x3c\xb2\xa1": ("<", 1),
    b"\xa1\xb2\x3c\x4d": (">", 1),
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14
_LARGEST_BLOCK = 2**24

Captured = tuple[int, int, int, bytes]


def is_capture(head: bytes) -> bool:
    """Whether a file that begins with `head` is pcap or pcapng."""
    return head[:4] in _PCAP or (head[:4] == _SECTION and head[8:12] in _BYTE_ORDERS)


def read_capture(stream: IO[bytes]) -> Iterator[Captured]:
    """For each packet: nanoseconds, bytes on the wire, link type and the bytes captured."""
    magic, count = stream.read(4), 0
    try:
        for packet in _pcap(stream, *_PCAP[magic]) if magic in _PCAP else _pcapng(stream, magic):
            count += 1
            yield packet
    except EOFError:
        raise InputError(f"packet {count + 1:,}: the capture is truncated") from None
    except (struct.error, IndexError, KeyError):
        raise InputError(f"packet {count + 1:,}: the capture is damaged") from None


def _exactly(stream: IO[bytes], size: int) -> bytes:
    if not 0 <= size <= _LARGEST_BLOCK:
        raise IndexError
    if len(data := stream.read(size)) < size:
        raise EOFError
    return data


def _pcap(stream: IO[bytes], order: str, nanoseconds: int) -> Iterator[Captured]:
    link_type = struct.unpack(order + "16xI", _exactly(stream, 20))[0] & 0xFFFF
    header = struct.Struct(order + "IIII")
    while data := stream.read(header.size):
        if len(data) < header.size:
            raise EOFError
        seconds, fraction, captured, length = header.unpack(data)
        frame = _exactly(stream, captured)
        yield seconds * 10**9 + fraction * nanoseconds, length, link_type, frame


def _pcapng(stream: IO[bytes], kind: bytes) -> Iterator[Captured]:
    order = "<"
    interfaces: list[tuple[int, int, int]] = []
    while kind:
        start = _exactly(stream, 8)
        if kind == _SECTION:
            order, interfaces = _BYTE_ORDERS[start[4:]], []
        code, size = struct.unpack(order + "II", kind + start[:4])
        body = start[4:] + _exactly(stream, size - 12)
        if body[-4:] != start[:4]:
            raise IndexError
        if code == _INTERFACE:
            (link_type,) = struct.unpack_from(order + "H", body)
            interfaces.append((link_type, *_clock(body[8:-4], order)))
        elif code in (_PACKET, _OLD_PACKET):
            fields = "IIIII" if code == _PACKET else "HxxIIII"
            interface, high, low, captured, length = struct.unpack_from(order + fields, body)
            link_type, ticks_per_second, offset = interfaces[interface]
            time = (high << 32 | low) * 10**9 // ticks_per_second + offset * 10**9
            yield time, length, link_type, body[20:-4][:captured]
        elif code == _SIMPLE_PACKET:
            raise InputError("the capture holds simple packet blocks, which have no times")
        kind = stream.read(4)


def _clock(options: bytes, order: str) -> tuple[int, int]:
    """An interface's ticks a second and offset in seconds."""
    ticks, offset, position = 10**6, 0, 0
    while position + 4 <= len(options):
        code, size = struct.unpack_from(order + "HH", options, position)
        if code == _RESOLUTION:
            exponent = options[position + 4]
            ticks = 2 ** (exponent & 0x7F) if exponent & 0x80 else 10**exponent
        elif code == _OFFSET:
            (offset,) = struct.unpack_from(order + "q", options, position + 4)
        position += 4 + -(-size // 4) * 4
    return ticks, offset
