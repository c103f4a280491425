"""Least solutions of ground equations, through linear and non-linear cycles."""
