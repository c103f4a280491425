"""One module a formalism: its data, its inference rules, its translation to the shared form, and how its trees read."""
