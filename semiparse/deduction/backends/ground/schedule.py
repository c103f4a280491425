"""Which plans the join kernel runs for the rules of one stratum, and when.

As a rule, each new item sets off its plans. That wastes work where it has no good key for the other atoms: in

    points(P, O) += load(P, Q) * points(Q, R) * points(R, O).

each new points(R, O) would scan all of `load`. Such a plan is put off to a *round*, which starts from `load` once and
joins it with all items that are new since the last round. That is one iteration of semi-naive evaluation, with
the new items joined last. A round may find an instance twice, so it serves only where items are not weighed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from semiparse.deduction.backends.ground import joins_template as codes
from semiparse.deduction.backends.ground.encoding import encoded, taking_earlier
from semiparse.deduction.backends.ground.store import ItemStore
from semiparse.deduction.language.join_order import JoinOrder
from semiparse.deduction.language.join_plans import JoinPlan, JoinStep
from semiparse.deduction.language.spec import Atom, Rule
from semiparse.deduction.language.strata import ROUND

_GAIN_OF_A_ROUND = 8
"""A plan is put off if: this * the waste of one round < the items so far * the waste of the plan for one item."""


class _Place(NamedTuple):
    """An atom of a rule at which an instance may be completed."""

    rule: Rule
    position: int


class _PutOff(NamedTuple):
    """The plan of a round, and how many new items it takes to pay for it."""

    plan: JoinPlan
    items_to_pay: float


class JoinSchedule:
    """Keeps a store supplied with plans.

    `starts` are those of the rules that read only complete relations. For each other rule, `triggers` has the positions
    of the atoms whose items are yet to have their turn.
    """

    def __init__(
        self, store: ItemStore, starts: list[JoinPlan], triggers: Mapping[Rule, Sequence[int]], order: JoinOrder
    ):
        self._store = store
        self._starts = starts
        self._triggers = triggers
        self._order = order
        self._places = [_Place(rule, position) for rule in triggers for position in triggers[rule]]
        self._put_off: dict[_Place, _PutOff] = {}
        self._first_new = 0
        """The first item that no round has covered."""
        self._use_plans()

    def reorder(self, order: JoinOrder, may_put_off: bool) -> None:
        """Plan the joins anew, for relations of other sizes."""
        self._order = order
        if not self._put_off:
            self._first_new = int(self._store.state["next_node"])
        for place in self._places if may_put_off else ():
            self._consider_a_round(place)
        self._use_plans()

    def run_round(self) -> int:
        """Run the plans that were put off, once all items have had their turn. Return the kernel's status."""
        store = self._store
        new_items = store.size - self._first_new
        store.set(first_new=self._first_new)
        self._first_new = store.size
        status = store.run_turn(store.find((ROUND,)))
        paying = {place: own for place, own in self._put_off.items() if own.items_to_pay <= new_items}
        if status == codes.DONE and len(paying) < len(self._put_off):
            self._put_off = paying
            self._use_plans()
        return status

    @property
    def needs_a_round(self) -> bool:
        """Whether some items have not met the plans that were put off."""
        return bool(self._put_off) and self._first_new < self._store.size

    def _consider_a_round(self, place: _Place) -> None:
        """Put off the plan for one atom, if rounds would try far fewer rows in vain."""
        rule = place.rule
        position = place.position
        for_each_item = self._order.from_trigger(rule, position)
        # Every plan needs a trigger. That of a round is the one item of `ROUND`, which `run_round` gives a turn.
        in_rounds = rule._replace(needs=(*rule.needs, Atom(ROUND, ())))
        for_all = self._order.from_trigger(in_rounds, len(rule.antecedents))
        if for_all.plan.lookups[-1].position == position:
            items_to_pay = for_all.waste / max(1.0, for_each_item.waste)
            items = self._order.sizes.matches(rule.antecedents[position].relation, ())
            if _GAIN_OF_A_ROUND * items_to_pay < items:
                self._put_off[place] = _PutOff(for_all.plan, items_to_pay)

    def _use_plans(self) -> None:
        order = self._order
        at_once = [order.from_trigger(*place).plan for place in self._places if place not in self._put_off]
        plans = [*self._starts, *at_once, *(own.plan for own in self._put_off.values())]
        store = self._store
        store.use(encoded(plans, store.arities, order.computed, self._takes, store.encoded.indexes))

    def _takes(self, plan: JoinPlan, step: JoinStep) -> int:
        if plan.trigger.relation == ROUND:
            return codes.TAKES_NEW if step is plan.lookups[-1] else codes.TAKES_ALL
        return taking_earlier(plan, step) if step.position in self._triggers.get(plan.rule, ()) else codes.TAKES_ALL
