"""Readers of input: sentences, lattices, treebanks and word alignments."""
