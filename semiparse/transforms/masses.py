"""The total weight of all derivations, from each symbol and from the start."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from semiparse.deduction.precision import SUMS, evaluate, first_in_range
from semiparse.grammars.base import Grammar, shared_form, whole_grammar
from semiparse.grammars.form import Form
from semiparse.semirings import Probability
from semiparse.semirings.base import Algebra, Value, resolve
from semiparse.semirings.weights import Weights
from semiparse.semirings.working import to_logs
from semiparse.transforms.binarize import binarize
from semiparse.transforms.equations import Equations


def masses(form: Form, weights: Sequence[float], semiring: Algebra) -> np.ndarray:
    """The total weight of all derivations from each symbol."""
    productions = (short := binarize(form, lambda production: len(production.children) > 4)).productions
    columns = [p.head for p in productions], [p.origin.rule for p in productions], [p.children for p in productions]
    equations = Equations(len(weights), len(short.names), *columns)
    return equations.solve(Weights(weights).values(semiring), semiring)[equations.first :][: len(form.names)]


def log_masses(form: Form, weights: Sequence[float]) -> np.ndarray:
    """ln of the total weight of all derivations from each symbol."""
    return first_in_range(SUMS, lambda semiring: to_logs(semiring, masses(form, weights, semiring)))


def total_mass(grammar: Grammar, semiring: Algebra = Probability) -> Value:
    """The sum of the weights of all derivations."""
    whole = whole_grammar(grammar)
    root = shared_form(whole).roots[None][0]
    return evaluate(resolve(semiring), False, lambda s: (masses(shared_form(whole), whole.weights, s).item(root), 0))
