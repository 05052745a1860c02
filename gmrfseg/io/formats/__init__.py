"""A reader for each family of image formats. `io.read` picks one, and words their failures."""
