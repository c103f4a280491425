"""The public base class and the shared form, then a folder for each built-in formalism."""
