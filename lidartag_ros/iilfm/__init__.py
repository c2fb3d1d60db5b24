"""The intensity-image detector for markers on any surface."""
