"""The back end that takes any spec: it lists every instance of the rules, and then solves the equations that they make.

`interpreter` lists them in plain Python, for any semiring. `joins` is the same algorithm as a kernel. `saturation` runs
that kernel without the list, for questions about weights alone.
"""
