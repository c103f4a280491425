"""From grammar to grammar. The algorithms work on the shared form, and know no formalism."""
