"""Grammars from grammars. Each operation is written once, on the shared form, and so serves every formalism."""
