"""The conversations that start a Livox and keep it sending. They hold no socket or clock."""

import itertools
import socket
import struct
from collections.abc import Callable
from typing import Protocol

from lidartag_ros.drivers.livox_commands import (
    ANSWER,
    NOTICE,
    REQUEST,
    Frame,
    pack_sdk1,
    pack_sdk2,
    unpack_sdk1,
    unpack_sdk2,
)

TICK = 0.8
"""Seconds between calls of `tick`: SDK1's heartbeat."""
ANNOUNCEMENT_PORT = 55000

_SDK1_PORT = 65000
_SDK1_PATIENCE = 3.0
_ANNOUNCE, _HANDSHAKE, _HEARTBEAT, _SAMPLE, _COORDINATES, _DISCONNECT = 0, 1, 3, 4, 5, 6
_SET_MODE = 0x0100
_READY = 1
_ASLEEP = (2, 3)
_STATES = {0: "is starting up", 2: "is saving power", 3: "is on standby", 4: "reports an error"}

_DISCOVERY_PORT = 56000
_DISCOVER, _CONFIGURE = 0x0000, 0x0100
_DATA_TYPE, _SEND_POINTS, _DESTINATION, _MODE = 0x0000, 0x0003, 0x0006, 0x001A
_HAP_TYPES = (10, 15)
_MID360_PORT, _HAP_PORT = 56100, 56000

Send = Callable[[bytes, str, int], None]
HostAddress = Callable[[str], str]
"""Gives the address by which a sensor reaches us."""


class Link(Protocol):
    problem: str
    """What the sensor last said was wrong."""

    def hear(self, data: bytes, sender: str, now: float) -> None: ...

    def tick(self, now: float, *, streaming: bool) -> None: ...

    def close(self) -> None: ...


class Sdk1Link:
    """Handshake, heartbeats and sampling, with `address` or else whoever announces itself."""

    def __init__(
        self, address: str, send: Send, host: HostAddress, data_port: int, command_port: int
    ) -> None:
        self.problem = ""
        self._address, self._send, self._host = address, send, host
        self._ports = struct.pack("<3H", data_port, command_port, data_port)
        self._sequence = itertools.count()
        self._invited = self._sensor = ""
        self._heard = 0.0
        self._streaming = False

    def hear(self, data: bytes, sender: str, now: float) -> None:
        frame = unpack_sdk1(data)
        if frame is None or self._sensor not in ("", sender):
            return
        if (frame.kind, frame.command) == (NOTICE, _ANNOUNCE):
            self._sensor = ""  # A connected sensor is silent, so this one has restarted.
            self._invite(sender)
        elif frame.kind == ANSWER and frame.payload and sender in (self._sensor, self._invited):
            self._on_answer(frame, sender, now)

    def tick(self, now: float, *, streaming: bool) -> None:
        self._streaming = streaming
        if self._sensor and now - self._heard > _SDK1_PATIENCE:
            self._sensor = self.problem = ""
        if self._sensor:
            self._ask(self._sensor, _HEARTBEAT)
        elif self._address and not streaming:
            self._invite(self._address)

    def close(self) -> None:
        if self._sensor:
            self._ask(self._sensor, _SAMPLE, b"\0")
            self._ask(self._sensor, _DISCONNECT)

    def _invite(self, sensor: str) -> None:
        self._invited = sensor
        self._ask(sensor, _HANDSHAKE, socket.inet_aton(self._host(sensor)) + self._ports)

    def _on_answer(self, frame: Frame, sender: str, now: float) -> None:
        self._heard = now
        if frame.payload[0]:
            self.problem = f"{sender} refused command {frame.command} with code {frame.payload[0]}"
        elif frame.command == _HANDSHAKE:
            self._sensor, self._streaming = sender, False
            self._ask(sender, _HEARTBEAT)
        elif frame.command == _HEARTBEAT and len(frame.payload) > 1:
            state = frame.payload[1]
            self.problem = f"{sender} {_STATES[state]}" if state in _STATES else ""
            if state in _ASLEEP:
                self._ask(sender, _SET_MODE, bytes([_READY]))
            elif state == _READY and not self._streaming:
                self._ask(sender, _COORDINATES, b"\0")
                self._ask(sender, _SAMPLE, b"\1")

    def _ask(self, sensor: str, command: int, payload: bytes = b"") -> None:
        frame = pack_sdk1(Frame(REQUEST, command, payload), next(self._sequence))
        self._send(frame, sensor, _SDK1_PORT)


class Sdk2Link:
    """Whenever no points come, tells the sensor at `address` where to send them and to sample."""

    def __init__(self, address: str, send: Send, host: HostAddress, data_port: int) -> None:
        self.problem = ""
        self._address, self._send, self._host, self._data_port = address, send, host, data_port
        self._sequence = itertools.count()
        self._unanswered = False

    def hear(self, data: bytes, sender: str, now: float) -> None:
        frame = unpack_sdk2(data)
        if frame is None or frame.kind != ANSWER:
            return
        if frame.command == _DISCOVER and len(frame.payload) >= 24:
            self._unanswered = False
            model, port = struct.unpack_from("<xB20xH", frame.payload)
            self._configure(port, hap=model in _HAP_TYPES)
        elif frame.command == _CONFIGURE and len(frame.payload) >= 3:
            code, key = struct.unpack_from("<BH", frame.payload)
            self.problem = f"{sender} refused key {key:#06x} with code {code:#04x}" if code else ""

    def tick(self, now: float, *, streaming: bool) -> None:
        if not streaming:
            # Livox documents discovery by broadcast only, so do not depend on an answer.
            if self._unanswered:
                self._configure(_MID360_PORT, hap=False)
                self._configure(_HAP_PORT, hap=True)
            self._ask(_DISCOVERY_PORT, _DISCOVER, b"")
        self._unanswered = not streaming

    def close(self) -> None:
        """The sensor goes on sampling, as it does after power-on."""

    def _configure(self, port: int, *, hap: bool) -> None:
        ports = struct.pack("<HH", self._data_port, 57000 if hap else 56300)
        keys = {
            _DESTINATION: socket.inet_aton(self._host(self._address)) + ports,
            _DATA_TYPE: b"\1",  # Cartesian, in millimetres.
            _MODE: b"\1",  # Sample.
        }
        if hap:
            keys[_SEND_POINTS] = b"\0"  # Zero is on.
        items = (struct.pack("<HH", key, len(value)) + value for key, value in keys.items())
        self._ask(port, _CONFIGURE, struct.pack("<H2x", len(keys)) + b"".join(items))

    def _ask(self, port: int, command: int, payload: bytes) -> None:
        frame = pack_sdk2(Frame(REQUEST, command, payload), next(self._sequence))
        self._send(frame, self._address, port)
