<?xml version="1.0"?>
<!-- Markers on any surface. The arguments are those of detector.launch.xml. -->
<launch>
  <include file="$(find-pkg-share lidartag_ros)/launch/detector.launch.xml">
    <arg name="detector" value="iilfm_detector"/>
  </include>
</launch>
