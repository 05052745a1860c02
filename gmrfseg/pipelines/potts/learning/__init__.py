"""Learning an atlas from scans that raters have labelled."""
