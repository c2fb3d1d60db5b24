<?xml version="1.0"?>
<!-- Free-standing boards. The arguments are those of detector.launch.xml. -->
<launch>
  <include file="$(find-pkg-share lidartag_ros)/launch/detector.launch.xml">
    <arg name="detector" value="lidartag_detector"/>
  </include>
</launch>
