<?xml version="1.0"?>
<!-- A simulated robot drives round a rectangle, while the tracker points its gimbal at one tag. -->
<launch>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="namespace" default="" description="For every node and its topics"/>
  <arg name="use_sim_time" default="false" description="Follow the simulator's /clock"/>

  <node pkg="lidartag_ros" exec="simulator" namespace="$(var namespace)" output="screen">
    <param name="scenario" value="rectangle"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <include file="$(find-pkg-share lidartag_ros)/launch/apriltag_tracker.launch.xml">
    <arg name="map" value="$(find-pkg-share lidartag_ros)/config/rectangle_map.yaml"/>
    <arg name="params_file" value="$(find-pkg-share lidartag_ros)/config/rectangle.yaml"/>
  </include>
</launch>
