# `make ros` gives the environment a real ROS 2: the system's where one is sourced, else wheels.

DEFINITIONS := $(wildcard lidartag_ros/io/msgs/definitions/*/msg/*.msg)
SHARE := $(VENV)/share/lidartag_ros
INDEX := $(VENV)/share/ament_index/resource_index/packages

.PHONY: ros

ifdef ROS_DISTRO

# ROS's own pytest plugins do not load in a current pytest.
export PYTEST_ADDOPTS += -p no:launch_testing -p no:launch_ros

ros: install
	@$(BIN)/python -c 'import rclpy, ackermann_msgs, apriltag_msgs, tf2_msgs, velodyne_msgs, vision_msgs' \
	  || { echo 'Run `rosdep install --from-paths . --ignore-src` first.' >&2; exit 1; }

else

# The environment is the ROS prefix, so the package is laid out in it as colcon would.
ros: $(VENV)/.interfaces install
	@rm -rf $(SHARE)
	@mkdir -p $(SHARE)/launch $(SHARE)/config $(INDEX) $(VENV)/lib/lidartag_ros
	@touch $(INDEX)/lidartag_ros
	@for file in package.xml launch/* config/*; do ln -s "$$PWD/$$file" $(SHARE)/$$file; done
	@ln -sf $(abspath $(addprefix $(BIN)/,lidartag $(notdir $(basename \
	  $(wildcard lidartag_ros/nodes/[!_]*.py))))) $(VENV)/lib/lidartag_ros

$(VENV)/.wheels: tools/ros-wheels.txt | $(VENV)/.tools
	$(BIN)/pip install --quiet --requirement $< \
	  || { echo 'The ROS wheels need x86-64 Linux and Python 3.10 to 3.12; elsewhere, source a ROS 2 install.' >&2; exit 1; }
	touch $@

$(VENV)/.interfaces: $(VENV)/.wheels $(DEFINITIONS) tools/interfaces/build.py tools/interfaces/CMakeLists.txt
	$(BIN)/python tools/interfaces/build.py
	touch $@

endif
