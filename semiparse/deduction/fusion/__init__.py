"""Fusion: the part of a rule that reads only facts becomes one table, before a back end plans the rest.

`rules.py` finds those parts, `instances.py` lists their instances, and `chart.py` weighs them and answers in the user's
own rules and facts.
"""
