"""UDP sockets whose failures are told in a user's words."""

import errno
import ipaddress
import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

from lidartag_ros.core.errors import LidartagError

_SO_TIMESTAMP, _SO_MEMINFO = 29, 55  # Linux's; Python does not name them.
_TIMEVAL = struct.Struct("@ll")
_BUFFER = 8 << 20  # The kernel gives no more than net.core.rmem_max.
_BURST = 512


def check_address(name: str, text: str) -> None:
    """Refuse all but the IPv4 address of one host."""
    try:
        address = ipaddress.IPv4Address(text)
    except ValueError:
        raise LidartagError(f"{name} must be like 192.168.1.201, not {text!r}") from None
    if address.is_multicast or address.is_reserved or address.is_unspecified:
        raise LidartagError(f"{name} must be the address of one host, not {text}")


def listen(host: str, port: int, *, shared: bool = False) -> socket.socket:
    """A socket that never blocks. An empty host is all of them, and port 0 any free one."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.setblocking(False)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, shared)
    if sys.platform == "linux":
        udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, True)
    try:
        udp.bind((host, port))
    except OSError as error:
        udp.close()
        reasons = {
            errno.EADDRINUSE: f"UDP port {port} is in use; is another driver or viewer running?",
            errno.EADDRNOTAVAIL: f"this host does not have the address {host}; see `ip address`",
        }
        otherwise = f"cannot listen on UDP port {port}: {error.strerror}"
        raise LidartagError(reasons.get(error.errno or 0, otherwise)) from None
    return udp


def waiting(udp: socket.socket) -> Iterator[tuple[bytes, str, float]]:
    """Payload, sender and arrival time of the datagrams that wait, up to a limit."""
    for _ in range(_BURST):
        try:
            payload, extras, _, (sender, _) = udp.recvmsg(2048, 64)
        except BlockingIOError:
            return
        if extras and len(extras[0][2]) == _TIMEVAL.size:
            seconds, microseconds = _TIMEVAL.unpack(extras[0][2])
            yield payload, sender, seconds + microseconds * 1e-6
        else:
            yield payload, sender, time.time()


def overflowed(udp: socket.socket) -> int:
    """How many datagrams found the buffer full; 0 where the system does not tell."""
    with suppress(OSError, struct.error):
        return int(struct.unpack("9I", udp.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, 36))[8])
    return 0


def address_towards(sensor: str) -> str:
    """Our address on the route to a sensor. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((sensor, 1))
        return str(probe.getsockname()[0])
