"""From a grammar and an input to the facts of a spec."""
