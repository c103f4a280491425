"""Join a grammar, a spec and a semiring, and answer the user's questions in terms of the user's rules."""
