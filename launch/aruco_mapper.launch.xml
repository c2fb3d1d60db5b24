<?xml version="1.0"?>
<!-- The mapper on a robot whose camera and odometry already run, and RViz. -->
<launch>
  <arg name="tags" default="aruco_4x4_50:0.2" description="The markers, as FAMILY:SIZE[:IDS]"/>
  <arg name="map" default="" description="The tag map file: resumed if it exists, and saved to"/>
  <arg name="home" default="-1" description="The home marker; -1 for the map's, or the lowest id"/>
  <arg name="explore" default="false" description="At once map the room, save, and dock at home"/>
  <arg name="cameras" default="camera/image_raw" description="The image or tag corner topic"/>
  <arg name="depth" default="camera/depth" description="The registered depth image, if any"/>
  <arg name="odom" default="odom" description="The odometry's topic"/>
  <arg name="params_file" default="$(find-pkg-share lidartag_ros)/config/aruco_mapper.yaml"
       description="Parameters, which overrule these arguments"/>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="namespace" default="" description="For every node and its topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <group>
    <set_parameter name="use_sim_time" value="$(var use_sim_time)"/>

    <node pkg="lidartag_ros" exec="aruco_mapper" namespace="$(var namespace)" output="screen">
      <param name="tags" value="$(var tags)" type="str"/>
      <param name="map" value="$(var map)" type="str"/>
      <param name="home" value="$(var home)"/>
      <param name="explore" value="$(var explore)"/>
      <param name="cameras" value="$(var cameras)" type="str"/>
      <param name="depth" value="$(var depth)" type="str"/>
      <param from="$(var params_file)"/>
      <remap from="odom" to="$(var odom)"/>
    </node>

    <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
          args="-d $(find-pkg-share lidartag_ros)/config/aruco_mapper.rviz"/>
  </group>
</launch>
