"""Find the *static* relations of a spec: those that have rules, but depend on no recursion.

`rule(A, B, C) += binary(A, B, C) * prior(A).` defines one. Its items can be worked out from the facts alone, ahead of
the other rules, and then be read as if they were facts too.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache

from semiparse.deduction.language.spec import Spec


@lru_cache(maxsize=256)
def static_relations(spec: Spec) -> tuple[str, ...]:
    """Return the static relations, each after those that it reads."""
    waits_for = defaultdict[str, set[str]](set)
    for rule in spec.rules:
        waits_for[rule.head.relation] |= spec.derived.intersection(atom.relation for atom in rule.antecedents)
    found: list[str] = []
    while True:
        ready = [name for name, read in waits_for.items() if name not in found and read.issubset(found)]
        if not ready:
            return tuple(found)
        found += ready
