"""What both LiDAR detectors share: rings, planes, decoding and the pattern fit."""
