"""Each node keeps the names in interface.yaml, and needs nothing that only pip can bring."""

from pathlib import Path

import pytest
import yaml
from launch_files import ROOT

PINNED = yaml.safe_load(Path(__file__).with_name("interface.yaml").read_text())
PIP_ONLY = ["apriltag", "dpkt", "laspy", "lz4", "lzf", "mcap", "pypcd4", "rosbags"]
PIP_ONLY += ["ruamel", "velodyne_decoder", "zstandard"]
MAP = ROOT / "config/course_map.yaml"
PARAMETERS = {
    "lidar_bridge": {"sensor": "topic"},
    "lidartag_detector": {"map": MAP},
    "iilfm_detector": {"map": MAP},
    "apriltag_navigator": {"map": MAP},
    "apriltag_tracker": {"map": MAP},
    "aruco_mapper": {"tags": ["tag36h11:0.2"]},
    "simulator": {"scenario": "rectangle"},
}


def test_every_node_is_pinned():
    assert set(PINNED) == {module.stem for module in ROOT.glob("lidartag_ros/nodes/[!_]*.py")}


@pytest.mark.parametrize("name", PARAMETERS)
def test_it_starts_without_pip_and_has_its_topics_services_and_parameters(ros, name):
    process = ros.start(name, without=PIP_ONLY, **PARAMETERS[name])
    pinned = PINNED[name]
    assert set(pinned["parameters"]) - set(ros.parameters(process)) == set()
    # A node's name is announced apart from its services, and rclpy raises until it has come.
    ros.until(lambda: name in ros.node.get_node_names(), f"the name {name}")

    def full(topic):
        return "/" + topic.replace("~", name).lstrip("/")

    for part, ask in (
        ("gives", ros.node.get_publisher_names_and_types_by_node),
        ("services", ros.node.get_service_names_and_types_by_node),
    ):
        for topic, kind in pinned.get(part, {}).items():
            entry = full(topic), [kind]
            ros.until(lambda e=entry, ask=ask: e in ask(name, "/"), f"{kind} on {topic}")

    # A subscription to one of several types waits for its publisher.
    for topic, kinds in pinned["takes"].items():
        for kind in kinds:
            publisher = ros.node.create_publisher(ros.message_class(kind), full(topic), 1)
            entry, ask = (full(topic), [kind]), ros.node.get_subscriber_names_and_types_by_node
            ros.until(lambda e=entry, ask=ask: e in ask(name, "/"), f"a subscriber to {entry}")
            ros.node.destroy_publisher(publisher)
