# One message package. build.py copies this beside the package's msg folder.
cmake_minimum_required(VERSION 3.12)
get_filename_component(name ${CMAKE_CURRENT_SOURCE_DIR} NAME)
project(${name} C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(package IN LISTS USES)
  find_package(${package} REQUIRED)
endforeach()

# rclpy needs none of the C++ generators, which take a quarter of the time.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "_cpp:")

file(GLOB messages RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} msg/*.msg)
rosidl_generate_interfaces(${name} ${messages} DEPENDENCIES ${USES})
ament_package()
