"""The sweep kernel: one pass from left to right, whose cost follows the items that are derived.

It takes a spec over one tape in which the right end of an item never falls from the body of a rule to its head, as in
Earley's algorithm. Items are stored by that end, in *columns*, and are indexed only by the keys that rules join on.
A finished column never gains an item, so the states of a language model can share it.

`relations` sorts the relations of a spec, `plan` orders the joins, `source` writes their loops, and `templates` has the
algorithm around those. `tables` arranges the grammar, and `chart` runs the kernel.
"""
