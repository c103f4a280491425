"""Feature structures on any formalism. Unification turns such a grammar into a plain weighted one.

`structures` has the unifier. `clauses` says how a formalism's rules bear structures, `search` finds with the engine
which combinations an input can reach, and `plain` is the grammar of those.
"""
