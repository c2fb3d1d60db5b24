"""Captures, Livox files and packet messages, written from their specifications."""

import socket
import struct

import numpy as np


def ip_packet(payload, sender="192.168.1.201", port=2368):
    addresses = socket.inet_aton(sender) + socket.inet_aton("192.168.1.77")
    ip = struct.pack(">BBHHHBBH", 0x45, 0, 28 + len(payload), 0, 0x4000, 64, 17, 0) + addresses
    return ip + struct.pack(">4H", port, port, 8 + len(payload), 0) + payload


def ethernet(payload, **udp):
    return bytes(12) + b"\x08\x00" + ip_packet(payload, **udp)


def pcap(frames, *, order="<", nanoseconds=False, link=1):
    """Frames are captured 1 ms apart, from 1000.5 s on."""
    magic, ticks = (0xA1B23C4D, 10**6) if nanoseconds else (0xA1B2C3D4, 10**3)
    parts = [struct.pack(order + "IHH4I", magic, 2, 4, 0, 0, 65535, link)]
    for millisecond, frame in enumerate(frames, 1_000_500):
        time = millisecond // 1000, millisecond % 1000 * ticks
        parts += [struct.pack(order + "4I", *time, len(frame), len(frame)), frame]
    return b"".join(parts)


def pcapng(frames, order="<"):
    """The frames come from a second interface, which counts nanoseconds after 1000 s."""

    def block(kind, layout, *values, tail=b""):
        body = struct.pack(order + layout, *values) + tail + bytes(-len(tail) % 4)
        length = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + length + body + length

    parts = [
        block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
        block(1, "HHI", 105, 0, 0),
        block(1, "HHI HHB3x HHq 4x", 1, 0, 0, 9, 1, 9, 14, 8, 1000),
        block(4, "4x"),
    ]
    for millisecond, frame in enumerate(frames, 500):
        time = divmod(millisecond * 10**6, 1 << 32)
        parts.append(block(6, "5I", 1, *time, len(frame), len(frame), tail=frame))
    return b"".join(parts)


def livox_file(version, packages, devices=1, per_frame=50):
    data = b"livox_tech".ljust(16, b"\0") + bytes([*version, 0, 0])
    data += struct.pack("<IIB", 0xAC0EA767, 50, devices)
    data += bytes(devices * (63 if version[0] == 2 else 59))
    for index, first in enumerate(range(0, len(packages), per_frame)):
        body = b"".join(packages[first : first + per_frame])
        data += struct.pack("<3Q", len(data), len(data) + 24 + len(body), index) + body
    return data


def lvx2_package(points, nanoseconds, address="192.168.1.112", data_type=1):
    fields = socket.inet_aton(address), 9, 0, nanoseconds, 0, data_type, len(points), 0
    return struct.pack("<x4sBBQHBIB4x", *fields) + points


def custom_message(points, frame_id="livox_frame", stamp=(12, 500)):
    """The fields of a CustomMsg; the points are 5 µs apart and their reflectivity counts them."""
    return {
        "header": {"stamp": {"sec": stamp[0], "nanosec": stamp[1]}, "frame_id": frame_id},
        "timebase": stamp[0] * 10**9 + stamp[1],
        "point_num": len(points),
        "points": [
            {"offset_time": 5000 * at, "x": x, "y": y, "z": z, "reflectivity": at % 256, "line": 3}
            for at, (x, y, z) in enumerate(points.tolist())
        ],
    }


def velodyne_message(packets, times, stamp):
    """The fields of a VelodyneScan."""

    def time(seconds):
        return dict(zip(("sec", "nanosec"), divmod(round(seconds * 1e9), 10**9), strict=True))

    return {
        "header": {"stamp": time(stamp), "frame_id": "top"},
        "packets": [
            {"stamp": time(seconds), "data": np.frombuffer(packet, np.uint8)}
            for packet, seconds in zip(packets, times, strict=True)
        ],
    }
