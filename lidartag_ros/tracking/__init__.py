"""State estimation from one tag: yaw correction, gimbal, learned sensor model, particle filter.

After "Analysis and Improvements in AprilTag Based State Estimation" by Abbas, Aslam, Berns and
Muhammad, whose equation numbers the modules use.
"""
