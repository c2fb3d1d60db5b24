import numpy as np
import pytest
from fake_sensors import HDL32E, VLP16, VLP32C, VLS128, velodyne_packets

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers.packets import Faults
from lidartag_ros.drivers.recordings import read_recording
from lidartag_ros.drivers.velodyne import VelodyneAssembler

library = pytest.importorskip("velodyne_decoder")


def assemble(packets, **options):
    faults = Faults()
    assembler = VelodyneAssembler("top", faults, **options)
    scans = [scan for at, data in enumerate(packets) for scan in assembler.feed(data, at / 1000)]
    return scans + assembler.finish(), faults


def all_points(scans):
    return np.concatenate([scan.points for scan in scans])


@pytest.mark.parametrize(
    ("name", "rings", "scan_count"),
    [("hdl32e_mrpt", 32, 3), ("vlp16_mrpt_gps", 16, 5), ("vlp16_reports_0x21", 16, 2)],
)
def test_real_captures_lose_no_return(data, name, rings, scan_count):
    dpkt = pytest.importorskip("dpkt")
    path = data / "lidar" / "packets" / f"{name}.pcap"
    with open(path, "rb") as file:
        records = [(time, frame[42:]) for time, frame in dpkt.pcap.Reader(file)]
    times, packets = zip(*(record for record in records if len(record[1]) == 1206), strict=True)
    blocks = np.array([list(packet[:1200]) for packet in packets]).reshape(-1, 100)
    echoes = blocks[:, 4:].reshape(-1, 3)
    ranges = 0.002 * (echoes[:, 0] + 256 * echoes[:, 1])

    scans = list(read_recording(path, pytest.fail))

    assert len(scans) == scan_count
    assert scans[0].stamp == pytest.approx(times[0], abs=1e-6, rel=0)
    measured = np.linalg.norm(all_points(scans), axis=1)
    np.testing.assert_allclose(measured, ranges[ranges > 0], atol=0.01)
    assert scans[1].ring.max() == rings - 1
    assert all(scan.seconds().min() >= 0 and scan.seconds().max() < 0.12 for scan in scans)


def test_a_vlp16_with_the_wrong_product_id_has_a_vlp16s_beams(data):
    path = data / "lidar" / "packets" / "vlp16_reports_0x21.pcap"
    scan = next(read_recording(path, pytest.fail))
    x, y, z = scan.points.T
    elevations = np.degrees(np.arctan2(z, np.hypot(x, y)))
    np.testing.assert_allclose(elevations, 2.0 * scan.ring - 15, atol=0.5)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize(
    ("model", "rings", "metres", "count"),
    [(VLP16, 16, 5, 200), (HDL32E, 32, 5, 400), (VLP32C, 32, 10, 400), (VLS128, 128, 10, 2000)],
)
def test_every_model_in_single_and_dual_return(model, rings, metres, count, dual):
    scans, faults = assemble(velodyne_packets(count, model, dual=dual))
    assert not faults.summary()
    assert sum(map(len, scans)) == count * (256 if dual and model == VLS128 else 384)
    assert len(set(scans[0].ring)) == rings
    assert scans[0].seconds().max() == pytest.approx(0.1, abs=0.002)
    ranges = set(np.linalg.norm(scans[0].points.astype(float), axis=1).round(1))
    assert ranges == ({metres, metres / 2} if dual else {metres})


def test_the_farthest_returns_are_kept():
    (scan,), _ = assemble(velodyne_packets(5, VLS128, ticks=65535))
    assert np.linalg.norm(scan.points, axis=1) == pytest.approx([262.14] * 5 * 384, abs=0.02)


@pytest.mark.parametrize(("options", "expected"), [({}, [-5, 0]), ({"cut_angle": 90}, [0, -5])])
def test_scans_begin_behind_the_sensor_or_where_asked(options, expected):
    scans, _ = assemble(velodyne_packets(400, HDL32E, azimuth=10), **options)
    first_level_point = scans[1].points[scans[1].ring == 23][0]
    np.testing.assert_allclose(first_level_point[:2], expected, atol=0.3)


def test_a_narrow_field_of_view_gives_one_scan_a_turn():
    turns = velodyne_packets(3 * 151)
    ahead = [p for p in turns if not 3000 < int.from_bytes(p[2:4], "little") < 33000]
    scans, faults = assemble(ahead)
    assert [round(scan.seconds().max(), 2) for scan in scans] == [0.02] * 3
    assert not faults.summary()


@pytest.mark.parametrize(("model", "stated", "rings"), [(VLP16, HDL32E, 16), (HDL32E, 0, 32)])
@pytest.mark.parametrize("dual", [False, True])
def test_timing_tells_the_model_even_if_the_stream_begins_at_the_cut(model, stated, rings, dual):
    packets = velodyne_packets(20, model, dual=dual, azimuth=179.5)
    scans, _ = assemble(packet[:-1] + bytes([stated]) for packet in packets)
    assert [len(set(scan.ring)) for scan in scans] == [rings]


def test_an_unknown_product_is_named_and_can_be_overridden():
    packets = [packet[:-1] + b"\x31" for packet in velodyne_packets(10)]
    with pytest.raises(LidartagError, match="product id 0x31"):
        assemble(packets)
    assert len(assemble(packets, model="vlp32c")[0][0]) == 3840


def test_the_top_of_the_hour_is_no_jump():
    scans, faults = assemble(velodyne_packets(100, start=3_599_970_000))
    assert not faults.summary()
    assert [round(scan.seconds().max(), 3) for scan in scans] == [0.066]


def test_bad_packets_are_counted_and_change_nothing():
    good = list(velodyne_packets(200))
    bad = [
        good[49],
        good[40],
        good[41],
        good[50][:700],
        b"",
        bytes(1206),
        good[50][:300] + b"\0" + good[50][301:],
        good[50][:2] + b"\xff\xff" + good[50][4:],
        good[50][:1200] + (10**9).to_bytes(4, "little") + good[50][1204:],
        bytes(512),
    ]
    scans, faults = assemble(good[:50] + bad + good[50:])
    assert faults.summary() == [
        "skipped packets: 1 repeated, 2 late or repeated, 2 of the wrong length, 3 corrupt, "
        "1 out of time"
    ]
    np.testing.assert_array_equal(all_points(scans), all_points(assemble(good)[0]))


@pytest.mark.parametrize(("restart", "jumps_back"), [(0, 1), (90_000_000, 0)])
def test_the_stream_goes_on_whole_after_the_clock_jumps(restart, jumps_back):
    packets = [*velodyne_packets(60, start=5_000_000), *velodyne_packets(70, start=restart)]
    scans, faults = assemble(packets)
    assert [len(scan) for scan in scans] == [60 * 384, 70 * 384]
    assert (faults.clock_jumps, faults.skipped) == (jumps_back, {})
