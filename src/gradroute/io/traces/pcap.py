"""Reading the time, wire length and addresses of each packet in a pcap or pcapng capture.

dpkt's file readers are not used, because they give only the captured bytes. When a capture
truncates packets, those are far fewer than the bytes on the wire.
"""

import ipaddress
import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import IO

from gradroute._util.errors import InputError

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
    """Read a pcapng interface's timestamp resolution (ticks per second) and offset (seconds)."""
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


_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_MPLS_TYPES = (b"\x88\x47", b"\x88\x48")
# By LINKTYPE number: where the frame names its payload, and where the payload starts.
_TYPED_FRAMES = {1: (12, 14), 104: (2, 4), 113: (14, 16), 276: (0, 20)}
_IP_STARTS_AT = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}
_PPP, _PPP_HDLC, _PPPOE, _CISCO_HDLC = 9, 50, 51, 104
_PPPOE_TYPE, _PPPOE_HEADER = b"\x88\x64", 6
_PPP_IP, _PPP_MPLS = (0x21, 0x57), (0x281, 0x283)
_HAVE_PORTS = (6, 17, 33, 132, 136)  # TCP, UDP, DCCP, SCTP and UDP-Lite
_IPV6_OPTIONS = (0, 43, 60)


def packet_ends(link_type: int, frame: bytes) -> tuple[str, str, bytes]:
    """Source address, target address and the five-tuple; all empty if the frame is not IP."""
    packet = _payload(link_type, frame)
    version = packet[0] >> 4 if packet else 0
    if version == 4 and len(packet) >= 20:
        source, target, protocol = packet[12:16], packet[16:20], packet[9]
        later_fragment = (packet[6] & 0x1F) or packet[7]
        rest = b"" if later_fragment else packet[4 * (packet[0] & 0xF) :]
    elif version == 6 and len(packet) >= 40:
        source, target, protocol, rest = packet[8:24], packet[24:40], packet[6], packet[40:]
        while protocol in _IPV6_OPTIONS and len(rest) >= 8:
            protocol, rest = rest[0], rest[8 * (rest[1] + 1) :]
    else:
        return "", "", b""
    ports = rest[:4] if protocol in _HAVE_PORTS else b""
    return _written(source), _written(target), source + target + bytes([protocol]) + ports


def _payload(link_type: int, frame: bytes) -> bytes:
    if link_type in (_PPP, _PPP_HDLC):
        is_cisco = frame[:1] in (b"\x0f", b"\x8f")
        return _payload(_CISCO_HDLC, frame) if is_cisco else _in_ppp(frame)
    if link_type == _PPPOE:
        return _in_ppp(frame[_PPPOE_HEADER:])
    if link_type not in _TYPED_FRAMES:
        return frame[_IP_STARTS_AT.get(link_type, len(frame)) :]
    named_at, start = _TYPED_FRAMES[link_type]
    kind = frame[named_at : named_at + 2]
    while kind in _VLAN_TYPES:
        kind, start = frame[start + 2 : start + 4], start + 4
    if kind in _MPLS_TYPES:
        return _under_labels(frame, start)
    if kind == _PPPOE_TYPE:
        return _in_ppp(frame[start + _PPPOE_HEADER :])
    return frame[start:] if kind in _IP_TYPES else b""


def _in_ppp(frame: bytes) -> bytes:
    """Extract the IP packet from a PPP frame; empty if it carries something else.

    The address and control bytes are optional. The protocol field is one byte long if its first
    byte is odd, and otherwise two.
    """
    frame = frame.removeprefix(b"\xff\x03")
    start = 1 if frame and frame[0] & 1 else 2
    if (protocol := int.from_bytes(frame[:start])) in _PPP_MPLS:
        return _under_labels(frame, start)
    return frame[start:] if protocol in _PPP_IP else b""


def _under_labels(frame: bytes, start: int) -> bytes:
    while start + 4 <= len(frame) and not frame[start + 2] & 1:  # MPLS's bottom-of-stack bit
        start += 4
    return frame[start + 4 :]


@lru_cache(maxsize=2**14)
def _written(address: bytes) -> str:
    return str(ipaddress.ip_address(address))
