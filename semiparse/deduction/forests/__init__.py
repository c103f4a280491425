"""The derivations that a filled chart holds: the best ones, samples, and the best that differ in some respect."""
