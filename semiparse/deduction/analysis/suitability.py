"""How a back end says that it cannot run a problem, and why. The planner then tries the next one."""

from __future__ import annotations

from semiparse.deduction.language.spec import Rule


class Unsuitable(Exception):
    """The spec, or the facts under it, are not of the form that a kernel takes. The message is the reason."""

    def __init__(self, reason: str, rule: Rule | None = None):
        super().__init__(f"{reason} (line {rule.line}: {rule.text})" if rule else reason)


def require(condition: object, otherwise: str, rule: Rule | None = None) -> None:
    """Raise `Unsuitable` with the reason `otherwise`, and the rule that is to blame, unless the condition holds."""
    if not condition:
        raise Unsuitable(otherwise, rule)
