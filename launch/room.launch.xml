<?xml version="1.0"?>
<!-- A simulated robot maps a room of twelve markers, then docks at marker 0. -->
<launch>
  <arg name="map" default="" description="Where to save the map"/>
  <arg name="seed" default="0" description="Picks the markers' places and the noise"/>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="namespace" default="" description="For every node and its topics"/>
  <arg name="use_sim_time" default="false" description="Follow the simulator's /clock"/>

  <node pkg="lidartag_ros" exec="simulator" namespace="$(var namespace)" output="screen">
    <param name="scenario" value="room"/>
    <param name="seed" value="$(var seed)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <include file="$(find-pkg-share lidartag_ros)/launch/aruco_mapper.launch.xml">
    <arg name="explore" value="true"/>
  </include>
</launch>
