"""Readers and writers of grammars, and the registry in which `load` finds them."""
