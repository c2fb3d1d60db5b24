"""Detections and trajectories, judged against the truth."""
