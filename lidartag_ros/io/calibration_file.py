"""A LiDAR-to-camera calibration as a file, and as the lines that put it on a robot."""

import math
import shlex

from lidartag_ros.calibration import Calibration
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.text import FilePath
from lidartag_ros.io.yaml_file import write_yaml


def write_calibration(path: FilePath, result: Calibration, parent: str, child: str) -> None:
    pose = result.lidar_from_camera
    views = [
        {
            "stamp": round(view.time, 3),
            "tag": view.name,
            "distance": round(math.hypot(*view.lidar_from_tag.position), 2),
            "scans": len(view.scans),
            "images": len(view.pictures),
            "rms_pixels": round(float(residual), 3),
            "used": used,
        }
        for view, residual, used in zip(result.views, result.residuals, result.used, strict=True)
    ]
    document = {
        "format": 1,
        "parent": parent,
        "child": child,
        "position": pose.position.round(6),
        "orientation": pose.quaternion.round(9),
        "position_sigma": result.sigmas[:3].round(6),
        "rotation_sigma": result.sigmas[3:].round(7),
        "covariance": [float(f"{value:.9g}") for value in result.covariance.ravel()],
        "residuals": {"rms_pixels": round(result.rms, 3), "views": views},
        "warnings": result.warnings,
        "static_transform": static_transform(pose, parent, child),
        "urdf": urdf_joint(pose, parent, child),
    }
    write_yaml(path, document)


def static_transform(pose: Pose, parent: str, child: str) -> str:
    values = zip(
        ("x", "y", "z", "qx", "qy", "qz", "qw"), [*pose.position, *pose.quaternion], strict=True
    )
    return (
        "ros2 run tf2_ros static_transform_publisher "
        + "".join(f"--{name} {value:.6f} " for name, value in values)
        + f"--frame-id {shlex.quote(parent)} --child-frame-id {shlex.quote(child)}"
    )


def urdf_joint(pose: Pose, parent: str, child: str) -> str:
    from xml.sax.saxutils import quoteattr  # It brings urllib, which is slow to load.

    xyz, rpy = (" ".join(f"{value:.6f}" for value in row) for row in (pose.position, _rpy(pose)))
    return (
        f'<joint name={quoteattr(f"{parent}_to_{child}")} type="fixed">'
        f"<parent link={quoteattr(parent)}/><child link={quoteattr(child)}/>"
        f'<origin xyz="{xyz}" rpy="{rpy}"/></joint>'
    )


def _rpy(pose: Pose) -> tuple[float, float, float]:
    """Roll comes from what yaw and pitch leave, so it holds with the x axis straight up too."""
    x, y, z = pose.rotation[:, 0]
    yaw, pitch = math.atan2(y, x), math.atan2(-z, math.hypot(x, y))
    rest = (Pose.from_rpy((0, 0, 0), 0, pitch, yaw).inverse() @ pose).rotation
    return math.atan2(rest[2, 1], rest[1, 1]), pitch, yaw
