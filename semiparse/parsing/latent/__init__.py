"""Grammars whose symbols are split into latent states (Matsuzaki et al. 2005; Petrov et al. 2006)."""
