"""Simulated sensors, vehicles and scenes."""
