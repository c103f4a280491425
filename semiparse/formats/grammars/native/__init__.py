"""Our own text formats, one for each built-in formalism."""
