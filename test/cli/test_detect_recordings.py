import json

import numpy as np
import pytest
from fake_recordings import ethernet, livox_file, lvx2_package, pcapng
from fake_sensors import sdk1_packet

from lidartag_ros.cli.main import main
from lidartag_ros.sim.scenes import sheet_scene


@pytest.fixture(scope="module")
def shot():
    return sheet_scene(0, distance=2, duration=0.96)


@pytest.mark.parametrize("container", ["lvx2", "pcapng"])
def test_a_tag_is_found_in_a_livoxs_packets(shot, tmp_path, capsys, container):
    rays = np.zeros(len(shot.scan), [("mm", "<i4", 3), ("reflectivity", "u1"), ("tag", "u1")])
    rays["mm"], rays["reflectivity"] = np.rint(1000 * shot.scan.points), shot.scan.intensity
    packets = [
        (rays[first : first + 96].tobytes(), first * 10_000)
        for first in range(0, len(rays) - 96, 96)
    ]
    if container == "lvx2":
        content = livox_file((2, 0), [lvx2_package(*packet) for packet in packets])
    else:
        content = pcapng(ethernet(sdk1_packet(data, 2, time)) for data, time in packets)
    (tmp_path / "a").write_bytes(content)

    flags = "--tag", "tag36h11:0.172", "--accumulate", "1", "--json"
    assert main(["detect", str(tmp_path / "a"), *flags]) == 0

    last = json.loads(capsys.readouterr().out.splitlines()[-1])
    (found,), (true,) = last["detections"], shot.tags
    assert (last["points"], found["id"]) == (96 * len(packets), true.id)
    np.testing.assert_allclose(found["corners"], true.corners, atol=0.01)
