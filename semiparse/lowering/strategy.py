"""Which inference rules parse an input: CKY, Earley's, or a user's own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from semiparse.deduction.language.spec import Spec
from semiparse.deduction.language.syntax import parse_spec
from semiparse.deduction.program import Program
from semiparse.errors import InputError
from semiparse.limits import LONG_INPUT
from semiparse.lowering.earley import with_prediction
from semiparse.lowering.normal_form import NormalForm
from semiparse.lowering.own_strategy import builds_same_items, fitted

STRATEGIES = ("auto", "cky", "earley")
StrategyChoice = str | Program
"""One of `STRATEGIES`, or a spec over the formalism's relations."""

_WORDS_FOR_EARLEY = 100  # up to here, an index of all spans costs less than it saves


@dataclass(frozen=True)
class Strategy:
    """The rules that are run for one input."""

    spec: Spec
    bottom_up: bool = False
    """Whether they are the formalism's own, which the span kernel runs."""
    users: bool = False
    same_items: bool = True
    """Whether their proofs can be read as the formalism's, and so as trees."""
    sweeps: bool = True
    """Whether the sweep kernel may run them."""
    if_dense: Strategy | None = None
    """What to turn to if most spans prove to be live."""

    @property
    def fallback(self) -> Strategy:
        """What to run if the chart is abandoned."""
        return self.if_dense or replace(self, sweeps=False)


def checked_choice(choice: StrategyChoice) -> StrategyChoice:
    """The value of `spec=`, if it is one."""
    if isinstance(choice, Program) or choice in STRATEGIES:
        return choice
    raise InputError(f"spec is one of {', '.join(STRATEGIES)}, or a Program; not {choice!r:.80}")


class Strategies:
    """The strategies for one normal form."""

    def __init__(self, normal: NormalForm):
        self.normal, self.own = normal, normal.inferences.spec
        self.cky = Strategy(self.own, bottom_up=True)
        self._of_users: dict[str, Strategy] = {}

    @cached_property
    def earley(self) -> Strategy:
        """The formalism's rules with prediction."""
        return Strategy(with_prediction(self.own, self.normal.inferences.words[0]).for_goal)

    def pick(self, choice: StrategyChoice, lengths: Sequence[int], compiled: bool, ordered: bool = True) -> Strategy:
        """The strategy for an input with so many words on each tape."""
        if isinstance(choice, Program):
            return self._of_user(choice)
        if choice != "auto":
            return self.cky if choice == "cky" else self.earley
        least, _ = self.turning_point
        if least is None or lengths[0] < least or not ordered:
            return self.cky
        if lengths[0] > LONG_INPUT:
            return self.earley
        return self._tentative if compiled else self.cky

    @cached_property
    def _tentative(self) -> Strategy:
        return replace(self.earley, if_dense=self.cky)

    @cached_property
    def turning_point(self) -> tuple[int | None, str]:
        """The length from which "auto" takes Earley's algorithm, or None if it never does; and why."""
        if len(self.normal.kept) > 1:
            return None, "only the source can be predicted, and the span kernel is the faster on two tapes"
        if self.normal.purpose.potentials:
            return None, "every span has a score"
        return _WORDS_FOR_EARLEY, "an index of all spans is cheap only for short inputs"

    def described(self, choice: StrategyChoice) -> str:
        """What `pick` takes for which inputs, and why, in words."""
        if choice != "auto":
            self.pick(choice, [], True)
            return f"{choice if isinstance(choice, str) else 'your own spec'}, as asked"
        least, reason = self.turning_point
        if least is None:
            return f"cky, since {reason}"
        earley = "earley unless most spans prove to be live"
        return f"cky below {least} words, then {earley}, since {reason}" if least else f"{earley}, since {reason}"

    def _of_user(self, program: Program) -> Strategy:
        if self.normal.purpose.potentials:
            raise InputError("max_span and span scores add rules of their own, so they need a built-in strategy")
        if program.text not in self._of_users:
            spec = parse_spec(program.text)
            if spec.says_the_same_as(self.own):
                return self._of_users.setdefault(program.text, self.cky)
            spec = fitted(spec, self.normal)
            self._of_users[program.text] = Strategy(spec, users=True, same_items=builds_same_items(spec, self.own))
        return self._of_users[program.text]
