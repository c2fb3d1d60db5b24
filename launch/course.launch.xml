<?xml version="1.0"?>
<!-- A simulated car with four cameras drives through two waypoints by one tag. -->
<launch>
  <arg name="seed" default="0" description="Picks the start and the noise"/>
  <arg name="route" default="1.3,0 0.5,0.65" description="Waypoints as x,y with spaces between"/>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="namespace" default="" description="For every node and its topics"/>
  <arg name="use_sim_time" default="false" description="Follow the simulator's /clock"/>

  <node pkg="lidartag_ros" exec="simulator" namespace="$(var namespace)" output="screen">
    <param name="scenario" value="course"/>
    <param name="seed" value="$(var seed)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <include file="$(find-pkg-share lidartag_ros)/launch/apriltag_navigator.launch.xml">
    <arg name="map" value="$(find-pkg-share lidartag_ros)/config/course_map.yaml"/>
    <arg name="cameras" value="front/image_raw left/image_raw rear/image_raw right/image_raw"/>
  </include>
</launch>
