import struct

import numpy as np
import pytest
from fake_sensors import livox_points, sdk1_frame, sdk1_packet, sdk2_frame, sdk2_packet
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.drivers import livox_commands as commands
from lidartag_ros.drivers.livox import LivoxAssembler
from lidartag_ros.drivers.packets import Faults

POINTS, _ = livox_points(96)


def assemble(packets):
    faults = Faults()
    assembler = LivoxAssembler("livox", faults)
    scans = [scan for packet in packets for scan in assembler.feed(packet, float("nan"))]
    return scans + assembler.finish(), faults


@pytest.mark.parametrize(
    ("data_type", "rays", "returns", "length"),
    [
        (0, 100, 1, 1318),
        (1, 100, 1, 918),
        (2, 96, 1, 1362),
        (3, 96, 1, 978),
        (4, 48, 2, 1362),
        (5, 48, 2, 786),
        (7, 30, 3, 1278),
        (8, 30, 3, 678),
    ],
)
def test_every_sdk1_data_type(data_type, rays, returns, length):
    spherical = data_type in (1, 3, 5, 8)
    data, points = livox_points(rays, returns=returns, spherical=spherical, tag=data_type > 1)
    packets = [sdk1_packet(data, data_type, at * rays * 4167) for at in range(3)]
    assert len(packets[0]) == length
    (scan,), _ = assemble(packets)
    np.testing.assert_allclose(scan.points, np.tile(points, (3, 1)), atol=0.0006)
    ray_numbers = np.repeat(np.arange(3 * rays), returns)
    np.testing.assert_array_equal(scan.intensity, ray_numbers % rays)
    np.testing.assert_allclose(scan.seconds(), ray_numbers * 4.167e-6, atol=1e-8)
    assert scan.ring is None


@pytest.mark.parametrize(
    ("data_type", "form", "step"),
    [(1, {}, 0.001), (2, {"centimetres": True}, 0.01), (3, {"spherical": True}, 0.001)],
)
def test_every_sdk2_data_type(data_type, form, step):
    data, points = livox_points(96, **form)
    (scan,), _ = assemble([sdk2_packet(data, data_type, 7 * 10**9)])
    np.testing.assert_allclose(scan.points, points, atol=0.51 * step)
    np.testing.assert_allclose(scan.seconds(), np.arange(96) * 5e-6, atol=1e-8)
    assert scan.stamp == 7


def test_sdk2_double_echoes():
    data, points = livox_points(48, returns=2)
    (scan,), _ = assemble([sdk2_packet(data, 0x11, 0, count=48)])
    np.testing.assert_allclose(scan.points, points, atol=0.00051)


def test_scans_are_cut_by_time_without_imu_packets_or_empty_rays():
    packets = []
    for at in range(25):
        packets.append(sdk2_packet(bytes(14) + POINTS[14:], 1, at * 10**7))
        packets += [sdk2_packet(bytes(24), 0, 0, count=1), sdk1_packet(bytes(24), 6, 0)]
    scans, faults = assemble(packets)
    assert [(scan.stamp, len(scan)) for scan in scans] == [(0, 950), (0.1, 950), (0.2, 475)]
    assert not faults.summary()


def test_a_change_of_data_type_inside_a_scan():
    data, points = livox_points(96, spherical=True)
    (scan,), _ = assemble([sdk1_packet(data, 3, 0), sdk1_packet(POINTS, 2, 400_000)])
    np.testing.assert_allclose(scan.points, np.tile(points, (2, 1)), atol=0.0006)


def test_packed_utc_time():
    timestamp = struct.pack("<4BI", 21, 3, 4, 5, 367_250_000)
    (scan,), _ = assemble([sdk1_packet(POINTS, 2, timestamp, time_type=3)])
    assert scan.stamp == 1614834367.25  # 2021-03-04 05:06:07.25 UTC


def test_time_that_restarts_with_each_pulse_runs_on():
    times = [(900 + 10 * at) % 1000 * 10**6 for at in range(30)]
    scans, faults = assemble(sdk1_packet(POINTS, 2, time, time_type=4) for time in times)
    assert [scan.stamp for scan in scans] == [0.9, 1.0, 1.1]
    assert not faults.summary()


def test_bad_packets_are_counted():
    good = sdk2_packet(POINTS, 1, 0)
    bad = [
        good[:100] + bytes([good[100] ^ 1]) + good[101:],
        sdk2_packet(POINTS, 9, 0),
        sdk2_packet(POINTS, 1, 0, count=60000),
        sdk1_packet(POINTS, 2, bytes(8), time_type=3),
        good[:-1],
        sdk1_packet(POINTS, 0, 0),
    ]
    scans, faults = assemble([good, *bad, good])
    assert [len(scan) for scan in scans] == [96]
    assert faults.skipped == {"corrupt": 4, "of the wrong length": 2, "repeated": 1}


def test_the_frames_in_livoxs_protocol():
    heartbeat, start = "AA010F0000000004D7000338BA8D0C", "AA011000000000B809000401228D5307"
    assert commands.pack_sdk1(commands.Frame(0, 3, b""), 0) == bytes.fromhex(heartbeat)
    assert commands.pack_sdk1(commands.Frame(0, 4, b"\1"), 0) == bytes.fromhex(start)


@given(st.integers(0, 65535), st.binary(max_size=40), st.data())
def test_a_frame_is_read_whole_or_not_at_all(command, payload, data):
    for frame, unpack in [
        (sdk1_frame(1, 7, *divmod(command, 256), payload), commands.unpack_sdk1),
        (sdk2_frame(1, 7, command, payload), commands.unpack_sdk2),
    ]:
        assert unpack(frame) == (1, command, payload)
        at, bit = divmod(data.draw(st.integers(0, 8 * len(frame) - 1)), 8)
        assert unpack(frame[:at]) is None
        assert unpack(frame[:at] + bytes([frame[at] ^ 1 << bit]) + frame[at + 1 :]) is None
