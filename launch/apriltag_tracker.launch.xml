<?xml version="1.0"?>
<!-- The tracker on a robot whose camera, odometry and gimbal already run, and RViz. -->
<launch>
  <arg name="map" description="The tag map file"/>
  <arg name="cameras" default="camera/image_raw" description="The image or tag corner topic"/>
  <arg name="odom" default="odom" description="The odometry's topic"/>
  <arg name="sensor_model" default="" description="A file from lidartag sensor-model"/>
  <arg name="params_file" default="$(find-pkg-share lidartag_ros)/config/apriltag_tracker.yaml"
       description="Parameters, which overrule these arguments"/>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="namespace" default="" description="For every node and its topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <group>
    <set_parameter name="use_sim_time" value="$(var use_sim_time)"/>

    <node pkg="lidartag_ros" exec="apriltag_tracker" namespace="$(var namespace)" output="screen">
      <param name="map" value="$(var map)" type="str"/>
      <param name="cameras" value="$(var cameras)" type="str"/>
      <param name="sensor_model" value="$(var sensor_model)" type="str"/>
      <param from="$(var params_file)"/>
      <remap from="odom" to="$(var odom)"/>
    </node>

    <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
          args="-d $(find-pkg-share lidartag_ros)/config/apriltag_tracker.rviz"/>
  </group>
</launch>
