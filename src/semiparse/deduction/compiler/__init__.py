"""From a spec to Numba.

A spec whose rules concatenate declared spans becomes loops over cells: `span_plan` reads it, `span_source` writes
the loops, and `span_chart` runs them. Any other spec becomes join plans that one table-driven kernel executes.
The files in `templates/` are copied into each kernel, where the semiring's operations are inlined.
"""
