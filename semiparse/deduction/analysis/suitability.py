"""How the plan for a generated kernel says that it cannot run a spec, which then goes to the join kernel."""


class Unsuitable(Exception):
    """The spec, or the grammar under it, is not of the form that a kernel takes. A message may say why."""


def require(condition: object) -> None:
    """Raise `Unsuitable` unless the condition holds."""
    if not condition:
        raise Unsuitable
