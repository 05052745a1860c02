"""What a scan shows, and where: its foreground, its brain, and its place in the template."""
