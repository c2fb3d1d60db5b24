<?xml version="1.0"?>
<package format="3">
  <name>lidartag_ros</name>
  <version>0.1.0</version>
  <description>Find printed tags with LiDARs and cameras; localise, drive, map and dock by them.</description>
  <maintainer email="maintainers@example.org">lidartag_ros maintainers</maintainer>
  <license>Apache-2.0</license>

  <build_depend>cython3</build_depend>

  <exec_depend>python3-nlopt</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-scipy</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
