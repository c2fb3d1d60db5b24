"""Velodyne and Livox packets to scans: from the network, from recordings and from messages."""
