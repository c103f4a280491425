"""Tree-adjoining grammars (Nederhof, Sarkar and Satta 1998, section 2), parsed as in Vijay-Shanker and Joshi (1985)."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cached_property
from typing import Any

from .base import Grammar, Reading, RuleError
from .elementary import Choice, ElementaryTree, checked_tree
from .form import Form, Production, Step
from .tag_lowering import lower
from .tag_reading import read
from .tag_sites import Sites, tabulated

SPEC = """
span word(W, I:K).
span phrase(A, I:K).          % a node off the spine, or one with words on one side of the foot only
span gapped(A, I:J, K:L).     % a node on the spine: the foot spans J to K

% Adjunction: the auxiliary tree B wraps the node C.
phrase(A, I, L) += adjoin(A, B, C) * gapped(B, I, J, K, L) * phrase(C, J, K).
gapped(A, I, J, K, L) += adjoin_on_spine(A, B, C) * gapped(B, I, P, Q, L) * gapped(C, P, J, K, Q).

% Siblings, of which one may be on the spine.
phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).
gapped(A, I, J, K, L) += left_of_spine(A, B, C) * phrase(B, I, P) * gapped(C, P, J, K, L).
gapped(A, I, J, K, L) += right_of_spine(A, B, C) * gapped(B, I, J, K, Q) * phrase(C, Q, L).

% Words, substitution, and the choice not to adjoin.
phrase(A, I, K) += lexical(A, W) * word(W, I, K).
phrase(A, I, K) += unary(A, B) * phrase(B, I, K).
gapped(A, I, J, K, L) += unary_on_spine(A, B) * gapped(B, I, J, K, L).

% The same steps where C, or one side of it, has no words.
gapped(A, I, J, K, L) += around_foot(A, B, C) * phrase(B, I, J) * phrase(C, K, L).
gapped(A, I, J, K, L) += adjoin_left(A, B, C) * gapped(B, I, P, K, L) * phrase(C, P, J).
gapped(A, I, J, K, L) += adjoin_right(A, B, C) * gapped(B, I, J, Q, L) * phrase(C, K, Q).
phrase(A, I, K) += adjoin_to_nothing(A, B) * gapped(B, I, J, J, K).

goal += start(S) * phrase(S, 0, N) * length(N).
goal += start(S) * empty(S) * length(0).
"""


class TAG(Grammar):
    """`TAG(rules, start=None)`, where a rule is an `ElementaryTree` or a `Choice`.

    A derivation weighs the product of its trees and of the choice made at each site. A site that no `Choice`
    names takes any tree of its label, or none, each at weight 1; a foot then takes none.
    """

    _spec = SPEC
    rules: tuple[ElementaryTree | Choice, ...]

    @cached_property
    def _sites(self) -> Sites:
        return Sites(self.rules)

    def _checked(self, rule: Any) -> Any:
        return rule if type(rule) is Choice else checked_tree(ElementaryTree(*rule))

    def _checked_start(self, start: Any) -> Any:
        labels = [label for label, auxiliary in self._sites.by_label if not auxiliary]
        if not labels:
            raise RuleError("the grammar has no initial tree, that is, none without a foot")
        if start is not None and start not in labels:
            raise RuleError(f"the start symbol {start} is the root of no initial tree")
        return labels[0] if start is None else start

    def _lower(self) -> Form:
        return lower(self._sites, self.start)

    def _read(self, derivation: Step) -> Reading:
        return read(self._sites, derivation, self._shown)

    def _tag(self, production: Production, tape: int) -> str:
        _, tree, number = production.origin.step
        return self._sites.skeletons[tree].nodes[number].label

    def with_tables(self) -> TAG:
        """The same sentence weights, with a table at each adjunction site, and auxiliary trees that weigh 1."""
        return TAG(tabulated(self._sites), self.start, display=self.display, unknown=self.unknown)

    def _totals(self) -> dict[str, float]:
        sites, totals = self._sites, {}
        for site in dict.fromkeys([sites.start(self.start), *sites.every_site()]):
            name = site.label + ("@OA" if site.obligatory else "" if site.adjunction else "!")
            if site.table:
                name = f"{self.rules[site.table[0]][0]}.{sites.skeletons[site.table[0]].nodes[site.table[1]].name}"
            options = sites.options(site)
            totals[name] = sum(math.prod(self.weights[n] for n in o if n is not None and n >= 0) for o in options)
        return totals

    def _groups(self) -> list[list[Any]]:
        """A table is one distribution. So are the initial trees of a label, where a site without a table takes them."""
        sites, groups = self._sites, defaultdict(list)
        for site in {sites.start(self.start), *sites.every_site()}:
            for option in sites.options(site):
                if option.rule >= 0 or not site.adjunction:
                    groups[option.rule if option.rule >= 0 else option.tree].append(site)
        return [groups[index] for index in range(len(self.rules))]
