"""The pixel scale, north and the parity, from known pairs and from a star that drifts with the drive off."""
