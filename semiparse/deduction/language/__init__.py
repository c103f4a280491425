"""The spec language: its syntax, its rules as data, and the order in which to join them."""
