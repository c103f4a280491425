"""How a back end says that it cannot run a problem, and why. The planner then tries the next one."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from semiparse.deduction.language.spec import Rule

_Analysis = TypeVar("_Analysis", bound=Callable[..., Any])


class Unsuitable(Exception):
    """The spec, or the facts under it, are not of the form that a kernel takes. The message is the reason."""

    def __init__(self, reason: str, rule: Rule | None = None):
        super().__init__(f"{reason} (line {rule.line}: {rule.text})" if rule else reason)


class Budget:
    """Ends a search that might take exponential time. Giving up costs only speed, as the join kernel takes any spec."""

    def __init__(self, steps: int, reason: str):
        self.steps_left = steps
        self.reason = reason

    def spend(self) -> None:
        """Count one step of the search, and raise `Unsuitable` if none was left."""
        self.steps_left -= 1
        require(self.steps_left >= 0, self.reason)


def remembered(analysis: _Analysis) -> _Analysis:
    """Keep what an analysis returns, and also its refusals, which take as long to find."""

    @lru_cache(maxsize=256)
    def outcome(*args: Any) -> tuple[Any, str | None]:
        try:
            return analysis(*args), None
        except Unsuitable as reason:
            return None, str(reason)

    @wraps(analysis)
    def recalled(*args: Any) -> Any:
        result, refusal = outcome(*args)
        require(refusal is None, refusal or "")
        return result

    return cast(_Analysis, recalled)


def require(condition: object, otherwise: str, rule: Rule | None = None) -> None:
    """Raise `Unsuitable` with the reason `otherwise`, and the rule that is to blame, unless the condition holds."""
    if not condition:
        raise Unsuitable(otherwise, rule)
