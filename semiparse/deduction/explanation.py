"""A route in words, and its generated source, for a user who wants to know how a spec runs and why."""

from __future__ import annotations

from dataclasses import dataclass, field

from semiparse.deduction.backend import Route


@dataclass(frozen=True)
class Plan:
    """How a program would run over some facts, if it is compiled. Print it to see where the time goes."""

    kernel: str
    """What weighs the goal: "matrix", "spans", "sweep", "sparse joins", "rings", "loops", "lean joins" or "joins";
    and for braces that have no table, "windowed joins", "windowed loops" or "computing joins".

    It is "interpreter" for a semiring that cannot be compiled.
    """
    text: str
    source: str
    """The Python that is compiled."""
    refusals: dict[str, str] = field(default_factory=dict, compare=False)
    """For each kernel that would have been preferred, why it does not take these rules and facts."""

    def __str__(self) -> str:
        return self.text


def explained(route: Route) -> Plan:
    """Return a route as the user sees it."""
    refusals = {backend.name: reason for backend, reason in route.refusals.items()}
    return Plan(route.kernel, route.text, route.source, refusals)
