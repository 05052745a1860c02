"""``python -m gmrfseg``."""

from gmrfseg.cli.app import main

main()
