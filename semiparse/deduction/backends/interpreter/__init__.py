"""The reference back end: any spec and any semiring, in plain Python."""
