"""JSON Schema as a grammar for text. `references` and `cases` untangle a schema; `scalars` and `values` spell it."""
