"""Grammar to grammar. The algorithms work on the shared form; `public.py` hands back the user's own formalism."""
