import pytest


@pytest.fixture
def ros(tmp_path):
    """Real nodes in a DDS domain of their own."""
    pytest.importorskip("rclpy", reason="no ROS; run `make ros`")
    from ros_harness import Ros, own_domain

    with own_domain() as domain:
        harness = Ros(domain, tmp_path)
        yield harness
        harness.close()
