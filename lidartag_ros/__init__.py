"""Find printed tags with LiDARs and cameras."""
