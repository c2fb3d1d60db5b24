"""Sensors written from the vendors' protocols. They share no code with the drivers."""

import itertools
import os
import select
import socket
import struct
import threading
import time

import numpy as np

VLP16, HDL32E, VLP32C, VLS128 = 0x22, 0x21, 0x28, 0xA1
_INTERVALS = {VLP16: 1327.104, HDL32E: 552.96, VLP32C: 663.552, VLS128: 159.9}


def velodyne_packets(count, model=VLP32C, *, dual=False, start=0, azimuth=180.0, ticks=2500):
    """A sensor that turns at 10 Hz in a sphere; `start` is µs past the hour."""
    interval = _INTERVALS[model] / ((3 if model == VLS128 else 2) if dual else 1)
    per_firing = (4 if model == VLS128 else 1) * (2 if dual else 1)
    firings = 12 // per_firing
    for index in range(count):
        blocks = b""
        for block in range(firings * per_firing):
            turned = (index + block // per_firing / firings) * interval * 0.36
            bank = block % per_firing // (2 if dual else 1)
            second = dual and block % 2
            blocks += bytes([0xFF, 0xEE - 0x11 * bank])
            blocks += struct.pack("<H", round(azimuth * 100 + turned) % 36000)
            blocks += struct.pack("<HB", ticks // 2 if second else ticks, index % 256) * 32
        past_hour = round(start + index * interval) % 3_600_000_000
        yield blocks.ljust(1200, b"\0") + struct.pack("<IBB", past_hour, 0x37 + 2 * dual, model)


def livox_rays(count, returns=1, seed=0):
    """Zenith and azimuth in 0.01°, depths in mm (count, returns), and the points that they make."""
    rng = np.random.default_rng(seed)
    zenith, azimuth = rng.integers(1000, 17000, count), rng.integers(0, 36000, count)
    depths = rng.integers(500, 40000, (count, returns))
    up, around = np.radians(90 - zenith / 100), np.radians(azimuth / 100)
    rays = np.c_[np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
    return zenith, azimuth, depths, rays[:, None] * depths[..., None] / 1000


def livox_points(count, *, returns=1, spherical=False, tag=True, centimetres=False):
    """The bytes of so many rays, and their points in metres. Reflectivity counts the rays."""
    zenith, azimuth, depths, points = livox_rays(count, returns)
    data = b""
    for ray in range(count):
        angles = struct.pack("<HH", zenith[ray], azimuth[ray])
        data += angles if spherical and returns > 1 else b""
        for echo in range(returns):
            if spherical:
                data += struct.pack("<I", depths[ray, echo]) + (angles if returns == 1 else b"")
            else:
                code, scale = ("<3h", 100) if centimetres else ("<3i", 1000)
                data += struct.pack(code, *np.rint(points[ray, echo] * scale).astype(int))
            data += bytes([ray, 0x10] if tag else [ray])
    return data, points.reshape(-1, 3)


def sdk1_packet(points, data_type, nanoseconds, time_type=0):
    timestamp = nanoseconds if time_type == 3 else struct.pack("<Q", nanoseconds)
    return struct.pack("<4BIBB", 5, 1, 1, 0, 0, time_type, data_type) + timestamp + points


def sdk2_packet(points, data_type, nanoseconds, count=96, span=4750):
    checked = struct.pack("<Q", nanoseconds) + points
    header = struct.pack("<BHHHHBBB12x", 0, 36 + len(points), span, count, 0, 0, data_type, 0)
    return header + struct.pack("<I", crc32(checked)) + checked


def _reflected_crc(data, polynomial, register):
    table = _TABLES.setdefault(polynomial, [])
    for entry in range(len(table), 256):
        for _ in range(8):
            entry = (entry >> 1) ^ (polynomial * (entry & 1))
        table.append(entry)
    for byte in data:
        register = table[(register ^ byte) & 0xFF] ^ (register >> 8)
    return register


_TABLES = {}


def crc32(data, seed=0):
    return _reflected_crc(data, 0xEDB88320, seed ^ 0xFFFFFFFF) ^ 0xFFFFFFFF


def _ccitt_false(data):
    register = 0xFFFF
    for bit in np.unpackbits(np.frombuffer(data, np.uint8)).tolist():
        register = (register << 1 & 0xFFFF) ^ (0x1021 * (register >> 15 ^ bit))
    return register


def sdk1_frame(kind, sequence, command_set, command_id, payload):
    head = struct.pack("<BBHBH", 0xAA, 1, 15 + len(payload), kind, sequence)
    head += struct.pack("<HBB", _reflected_crc(head, 0x8408, 0x4C49), command_set, command_id)
    return head + payload + struct.pack("<I", crc32(head + payload, 0x564F580A))


def sdk2_frame(kind, sequence, command, payload):
    head = struct.pack("<BBHIHBB6x", 0xAA, 0, 24 + len(payload), sequence, command, kind, kind)
    return head + struct.pack("<HI", _ccitt_false(head), crc32(payload)) + payload


def loopback_socket(address, port=0):
    assert address.startswith("127.")
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    udp.bind((address, port))
    return udp


class FakeLivox:
    """Powered inside a `with` block. It starts with no destination, and sends only on loopback."""

    ports = ()

    def __init__(self, address):
        self.address = address
        self.commands = []
        self.destination = None
        self.sampling = False
        self.payload, self.points = livox_points(96)

    def __enter__(self):
        self._sockets = {port: loopback_socket(self.address, port) for port in self.ports}
        self._powered = True
        self._thread = threading.Thread(target=self._run)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._powered = False
        self._thread.join()
        for udp in self._sockets.values():
            udp.close()

    def send(self, port, data, to):
        assert to[0].startswith("127.")
        self._sockets[port].sendto(data, to)

    def _run(self):
        # A tenth of a real sensor's rate: a packet for each 4 ms of its clock.
        for nanoseconds in itertools.count(0, 4_000_000):
            if not self._powered:
                return
            for udp in select.select(self._sockets.values(), [], [], 0.004)[0]:
                self.on_request(udp.getsockname()[1], *udp.recvfrom(2048))
            self.on_tick(nanoseconds)


class FakeAvia(FakeLivox):
    """SDK1. It announces itself to `host`, if there is one, and needs heartbeats."""

    ports = (65000, 60000)

    def __init__(self, address, host=None, state=1):
        super().__init__(address)
        self.host, self.state = host, state
        self._reply_to, self._heartbeat = None, 0.0

    def on_request(self, port, data, sender):
        sequence, command, payload = data[5] + 256 * data[6], (data[9], data[10]), data[11:-4]
        assert data == sdk1_frame(0, sequence, *command, payload)
        self.commands.append((*command, payload))
        if command == (0, 1):
            host = socket.inet_ntoa(payload[:4])
            data_port, command_port, _ = struct.unpack("<3H", payload[4:])
            self.destination, self._reply_to = (host, data_port), (host, command_port)
        if self._reply_to is None:
            return
        answer = b"\0"
        if command in ((0, 1), (0, 3)):
            self._heartbeat = time.monotonic()
            answer += struct.pack("<BBI", self.state, 0, 0) if command == (0, 3) else b""
        elif command == (0, 4):
            self.sampling = payload == b"\1" and self.state == 1
        elif command == (1, 0) and self.state != 4:
            self.state = payload[0]
        self.send(65000, sdk1_frame(1, sequence, *command, answer), self._reply_to)
        if command == (0, 6):
            self._reply_to = None

    def on_tick(self, nanoseconds):
        if time.monotonic() - self._heartbeat > 3:
            self._reply_to, self.sampling = None, False
        if self.sampling:
            self.send(60000, sdk1_packet(self.payload, 2, nanoseconds), self.destination)
        elif self.host and not self._reply_to and nanoseconds % 200_000_000 == 0:
            announcement = b"3JEDK000000001\0\0" + struct.pack("<BH", 7, 0)
            self.send(65000, sdk1_frame(2, 0, 0, 0, announcement), (self.host, 55000))


class FakeMid360(FakeLivox):
    """SDK2. It stays idle until it is told to sample."""

    ports = (56000, 56100, 56300)
    model, command_port, known_keys = 9, 56100, (0x0000, 0x0006, 0x001A)

    def __init__(self, address, *, discoverable=True, refuses=None):
        super().__init__(address)
        self.discoverable, self.refuses = discoverable, refuses
        self.keys = {}

    def on_request(self, port, data, sender):
        sequence, command = struct.unpack_from("<IH", data, 4)
        payload = data[24:]
        assert data == sdk2_frame(0, sequence, command, payload)
        self.commands.append((port, command))
        if (port, command) == (56000, 0) and self.discoverable:
            address = socket.inet_aton(self.address)
            answer = struct.pack("<BB16s4sH", 0, self.model, b"47MDL", address, self.command_port)
        elif (port, command) == (self.command_port, 0x0100):
            answer = self._set_keys(payload)
        else:
            return
        self.send(port, sdk2_frame(1, sequence, command, answer), sender)

    def _set_keys(self, payload):
        at = 4
        for _ in range(struct.unpack_from("<H", payload)[0]):
            key, length = struct.unpack_from("<HH", payload, at)
            if key not in self.known_keys or key == self.refuses:
                return struct.pack("<BH", 0x20, key)
            self.keys[key] = payload[at + 4 : at + 4 + length]
            at += 4 + length
        host, port, source = struct.unpack("<4sHH", self.keys[0x0006])
        assert source == self.ports[-1]
        self.destination = socket.inet_ntoa(host), port
        sends = 0x0003 not in self.known_keys or self.keys.get(0x0003) == b"\0"
        self.sampling = sends and self.keys.get(0x001A) == b"\1"
        return struct.pack("<BH", 0, 0)

    def on_tick(self, nanoseconds):
        if self.sampling:
            self.send(self.ports[-1], sdk2_packet(self.payload, 1, nanoseconds), self.destination)


class FakeHap(FakeMid360):
    ports = (56000, 57000)
    model, command_port, known_keys = 10, 56000, (0x0000, 0x0003, 0x0006, 0x001A)


def loopback_addresses():
    """Addresses of this process alone, since the sensors' ports are fixed."""
    high, low = divmod(os.getpid() % 64000, 256)
    return (f"127.{high + 1}.{low}.{last}" for last in _HOSTS)


_HOSTS = itertools.cycle(range(1, 255))
