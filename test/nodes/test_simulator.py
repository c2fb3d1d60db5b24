from lidartag_ros.io import msgs
from lidartag_ros.io.image_messages import camera_from_info, depth_from_message
from lidartag_ros.io.messages import pose_from_message


def test_the_robot_stands_until_commanded_and_its_sensors_follow(ros):
    ros.start("simulator", scenario="room", use_sim_time=True)
    truth = ros.listen("/true_pose", "geometry_msgs/msg/PoseStamped")
    odometry = ros.listen("/odom", "nav_msgs/msg/Odometry")
    clock = ros.listen("/clock", "rosgraph_msgs/msg/Clock")
    mounts = ros.listen("/tf_static", msgs.TF, latched=True)
    ros.until(lambda: len(truth) > 10 and odometry and clock and mounts)
    start = pose_from_message(truth[0])
    assert pose_from_message(truth[-1]).error_to(start)[0] == 0
    assert mounts[0].transforms[0].child_frame_id == "camera"

    ros.publish("/cmd_vel", msgs.twist_stamped(0, "", 0.5, 0))
    ros.until(lambda: (start.inverse() @ pose_from_message(truth[-1])).position[0] > 0.2)
    ros.publish("/drive", msgs.ackermann(0, "", 0, 0))
    ros.until(lambda: abs(odometry[-1].twist.twist.linear.x) < 0.001)
    assert odometry[-1].pose.pose.position.x > 0.18

    info = ros.listen("/camera/camera_info", "sensor_msgs/msg/CameraInfo")
    depth = ros.listen("/camera/depth", "sensor_msgs/msg/Image")
    ros.until(lambda: info and depth)
    camera = camera_from_info(info[0])
    assert depth_from_message(depth[0]).shape == (camera.height, camera.width)
