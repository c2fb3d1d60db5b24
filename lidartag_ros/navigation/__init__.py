"""Localising a vehicle by mapped tags and driving it through waypoints.

After Liu, Schofield and Shan, "Navigation of a Self-Driving Vehicle Using One Fiducial Marker".
Equation numbers in this package are that paper's.
"""
