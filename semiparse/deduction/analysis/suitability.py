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
