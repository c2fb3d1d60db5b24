<?xml version="1.0"?>
<!-- One LiDAR detector, with the bridge if there is a sensor or a bag, and RViz. -->
<launch>
  <arg name="detector" default="lidartag_detector" description="lidartag_detector or iilfm_detector"/>
  <arg name="tags" default="" description="FAMILY:SIZE[:IDS], several with spaces between"/>
  <arg name="boards" default="" description="FAMILY:EDGE[:IDS], several with spaces between"/>
  <arg name="map" default="" description="A tag map file, which also gives the pose"/>
  <arg name="accumulate" default="0.0" description="Seconds of scans to search together; 1 to 2 for a Livox"/>
  <arg name="sensor" default="none" description="The sensor for the bridge; none if your own driver runs">
    <choice value="none"/>
    <choice value="velodyne"/>
    <choice value="livox"/>
    <choice value="topic"/>
  </arg>
  <arg name="address" default="" description="The sensor's IP address; a Mid-360 or HAP needs it"/>
  <arg name="bag" default="" description="A bag, packet capture, Livox file or cloud to play"/>
  <arg name="bag_topic" default="" description="The topic to play, if the bag has several"/>
  <arg name="loop" default="false" description="Play the bag again and again"/>
  <arg name="points" default="points" description="The cloud's topic"/>
  <arg name="odom" default="odom" description="The odometry's topic, for deskewing"/>
  <arg name="params_file" default="$(find-pkg-share lidartag_ros)/config/$(var detector).yaml"
       description="Parameters for the detector and the bridge, which overrule these arguments"/>
  <arg name="rviz" default="true" description="Start RViz"/>
  <arg name="namespace" default="" description="For every node and its topics"/>
  <arg name="use_sim_time" default="false" description="Follow /clock, which the bridge gives for a bag"/>

  <let name="config" value="$(find-pkg-share lidartag_ros)/config"/>
  <let name="view" value=""/>
  <let name="view" value="lidar_view$(var namespace)" if="$(var rviz)"/>
  <!-- Humble has no $(equals), so these two are looked up by name, with a default. -->
  <let name="source_none" value="velodyne"/>
  <let name="bridged_none" value="false"/>
  <let name="source" value="$(var source_$(var sensor) $(var sensor))"/>
  <let name="bridged" value="$(var bridged_$(var sensor)$(var bag) true)"/>

  <group>
    <set_remap from="points" to="$(var points)"/>
    <set_parameter name="use_sim_time" value="$(var use_sim_time)"/>

    <node pkg="lidartag_ros" exec="lidar_bridge" namespace="$(var namespace)" output="screen" if="$(var bridged)">
      <param name="sensor" value="$(var source)"/>
      <param name="address" value="$(var address)" type="str"/>
      <param name="file" value="$(var bag)" type="str"/>
      <param name="topic" value="$(var bag_topic)" type="str"/>
      <param name="loop" value="$(var loop)"/>
      <param from="$(var config)/lidar_bridge.yaml"/>
      <param from="$(var params_file)"/>
    </node>

    <node pkg="lidartag_ros" exec="$(var detector)" namespace="$(var namespace)" output="screen">
      <param name="tags" value="$(var tags)" type="str"/>
      <param name="boards" value="$(var boards)" type="str"/>
      <param name="map" value="$(var map)" type="str"/>
      <param name="accumulate" value="$(var accumulate)"/>
      <param name="view_frame" value="$(var view)" type="str"/>
      <param from="$(var params_file)"/>
      <remap from="odom" to="$(var odom)"/>
    </node>

    <node pkg="rviz2" exec="rviz2" namespace="$(var namespace)" if="$(var rviz)"
          args="-d $(var config)/$(var detector).rviz -f $(var view)"/>
  </group>
</launch>
