"""Poses, tags, scans, detections and errors: what every method shares."""
