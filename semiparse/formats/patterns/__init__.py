"""Regular expressions and EBNF, as the readers of grammars for text share them: from an expression to plain rules."""
