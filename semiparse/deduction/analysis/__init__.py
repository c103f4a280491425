"""What can be told from the rules, for all back ends alike.

`flat` gives the rules one shape and finds the sorts of their arguments, and `positions` the part that each plays.
`zones`, `slopes` and `bounds` bound the arguments, from which `order` finds the outer loops. `splitting` and
`concatenation` bring different spellings of the same rules to one form, each as a `Rewriting`. `units` finds
the unit rules, `transitive` a transitive closure, and `unfolding` takes out the relations that are only steps.
"""
