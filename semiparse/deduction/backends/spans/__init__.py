"""The span kernel: loops over cells, for a spec whose rules concatenate declared spans.

`plan` reads the spec, `source` writes the loops, `tables` arranges the grammar for them, and `chart` runs them.
"""
