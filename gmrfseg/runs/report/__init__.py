"""The report's frame, and the figures that several pipelines show."""
