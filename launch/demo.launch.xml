<?xml version="1.0"?>
<!-- A simulated LiDAR in a hall with three boards and a poster. Drive it on cmd_vel. -->
<launch>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="namespace" default="" description="For every node and its topics"/>
  <arg name="use_sim_time" default="false" description="Follow the simulator's /clock"/>

  <node pkg="lidartag_ros" exec="simulator" namespace="$(var namespace)" output="screen">
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param from="$(find-pkg-share lidartag_ros)/config/demo.yaml"/>
  </node>
  <include file="$(find-pkg-share lidartag_ros)/launch/lidartag_detector.launch.xml">
    <arg name="params_file" value="$(find-pkg-share lidartag_ros)/config/demo.yaml"/>
  </include>
</launch>
