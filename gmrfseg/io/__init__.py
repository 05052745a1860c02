"""Files in and out: scans, maps, tables."""
