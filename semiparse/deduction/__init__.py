"""Weighted deduction (Shieber, Schabes and Pereira 1995; Goodman 1999). Nothing here knows a grammar formalism."""
