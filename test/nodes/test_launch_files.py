"""Whatever a launch, parameter or RViz file names must exist."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import yaml
from launch_files import LAUNCH_FILES, ROOT, declared_arguments, nodes

EXECUTABLES = {module.stem for module in ROOT.glob("lidartag_ros/nodes/[!_]*.py")}
DEPENDENCIES = {key.text for key in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
SHOWN_TYPES = {
    "Camera": "Image",
    "PoseWithCovariance": "PoseWithCovarianceStamped",
    "Pose": "PoseStamped",
    "SetGoal": "PoseStamped",
    "SetInitialPose": "PoseWithCovarianceStamped",
}
each_launch_file = pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="`ros2` is not on the path")


def arguments_for(path):
    """What a user must give, and a bridge that opens no port."""
    examples = {"map": str(ROOT / "config/course_map.yaml"), "tags": "aruco_4x4_50:0.2"}
    required = [name for name, default in declared_arguments(path).items() if default is None]
    return {name: examples[name] for name in required} | {"sensor": "topic"}


def rviz_topics(node):
    """Each topic in the node's configuration, and the type that its display or tool has."""
    config = yaml.safe_load(Path(node.arguments[node.arguments.index("-d") + 1]).read_text())
    pending = [*config["Visualization Manager"]["Displays"]]
    pending += config["Visualization Manager"].get("Tools", [])
    for item in pending:
        pending += item.get("Displays", [])
        if topic := item.get("Topic"):
            name = topic["Value"] if isinstance(topic, dict) else topic
            kind = item["Class"].rpartition("/")[2]
            yield "/" + node.remaps.get(name, name).lstrip("/"), SHOWN_TYPES.get(kind, kind)


@each_launch_file
def test_every_executable_parameter_file_and_topic_exists(ros, path):
    processes, topics = [], []
    for node in nodes(path, **arguments_for(path)):
        if node.package != "lidartag_ros":
            assert node.package in DEPENDENCIES
            topics += rviz_topics(node) if node.executable == "rviz2" else []
            continue
        assert node.executable in EXECUTABLES
        options = {"files": node.files, "remap": node.remaps}
        processes.append(ros.start(node.executable, **options, **node.parameters))
    assert processes and topics

    for process in processes:
        bare = {name for name, about in ros.parameters(process).items() if not about.description}
        assert bare <= {"use_sim_time", "start_type_description_service"}
        assert "there is no parameter" not in process.log

    def exists(topic, kind):
        types = dict(ros.node.get_topic_names_and_types()).get(topic, [])
        # A camera's subscription waits for its publisher, but has a status from the start.
        return any(name.endswith(f"/{kind}") for name in types) or (not types and ros.status(topic))

    for topic, kind in topics:
        ros.until(lambda topic=topic, kind=kind: exists(topic, kind), f"{kind} on {topic}")


def test_every_config_file_is_used_and_names_only_our_nodes():
    used = {"fastdds.xml"}
    for path in LAUNCH_FILES:
        for node in nodes(path, **arguments_for(path)):
            named = [*node.files, *node.arguments, *node.parameters.values()]
            used |= {Path(name).name for name in map(str, named) if name.startswith(str(ROOT))}
            for file in node.files:
                keys = {key.rpartition("/")[2] for key in yaml.safe_load(file.read_text())}
                assert keys <= EXECUTABLES, file
    assert used == {file.name for file in ROOT.glob("config/*")}


def test_package_xml_has_every_message_package_that_a_node_names():
    text = "".join(file.read_text() for file in ROOT.glob("lidartag_ros/nodes/*.py"))
    packages = set(re.findall(r"\b(\w+)(?:/msg/|\.msg import|\.srv import)", text))
    assert len(packages) > 5 and packages <= DEPENDENCIES


def launch(ros, name, *arguments, prefix=()):
    return ros.run("launch", [*prefix, "ros2", "launch", "lidartag_ros", name, *arguments])


@needs_ros2
@each_launch_file
def test_ros2_launch_starts_it_in_a_namespace_and_ctrl_c_stops_it(ros, path):
    arguments = arguments_for(path) | {"rviz": "false", "namespace": "r1", "use_sim_time": "true"}
    expected = {node.executable for node in nodes(path, **arguments)}
    process = launch(ros, path.name, *(f"{name}:={value}" for name, value in arguments.items()))
    for name in expected:
        assert "use_sim_time" in ros.parameters(SimpleNamespace(name=f"r1/{name}"))
    assert process.stop() == 0
    assert process.log.count("process has finished cleanly") == len(expected), process.log


@needs_ros2
def test_one_launch_line_finds_the_tags_in_a_recording(ros, data):
    found = ros.listen("/iilfm_detector/detections", "vision_msgs/msg/Detection3DArray")
    arguments = f"bag:={data}/lidar/markers", "tags:=aruco_4x4_50:0.214", "rviz:=false"
    launch(ros, "iilfm_detector.launch.xml", *arguments, "loop:=true")
    ros.until(lambda: found and len(found[-1].detections) >= 6)


@needs_ros2
@pytest.mark.skipif(not shutil.which("colcon"), reason="`colcon` is not on the path")
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("options", [[], ["--symlink-install"]], ids=["copied", "symlinked"])
def test_colcon_builds_the_last_commit_and_its_demo_finds_tags(ros, tmp_path, options):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "src/lidartag_ros"], check=True)
    subprocess.run(["colcon", "build", *options], cwd=tmp_path, check=True)
    sourced = "bash", "-c", f'cd / && . {tmp_path}/install/setup.bash && exec "$@"', "-"

    code = "from lidartag_ros.io import msgs; print(msgs.__file__, len(msgs.definitions()))"
    where, count = subprocess.check_output([*sourced, "python3", "-c", code], text=True).split()
    assert where.startswith(str(tmp_path)) and int(count) > 10
    assert set(os.listdir(tmp_path / "install/lidartag_ros/lib/lidartag_ros")) >= EXECUTABLES

    found = ros.listen("/lidartag_detector/detections", "vision_msgs/msg/Detection3DArray")
    launch(ros, "demo.launch.xml", "rviz:=false", prefix=sourced)
    ros.until(lambda: found and len(found[-1].detections) == 4)
