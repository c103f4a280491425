"""The dict in which a distribution answers for each relation. It says why it lacks one."""

from __future__ import annotations

from collections import OrderedDict

from torch import Tensor
from torch.utils import _pytree

from semiparse.errors import InputError


class _NoCounts(InputError, KeyError):
    """It is also what any dict would raise."""


class NamedCounts(dict[str, Tensor]):
    """A tensor for each relation that was given as floats."""

    def __missing__(self, name: str) -> Tensor:
        raise _NoCounts(
            f"there are no counts for {name!r}, but only for the scores that were given as floats: {', '.join(self)}. "
            "To count a derived item, give each of its rules one more factor, with scores of zero"
        )

    def __reduce__(self) -> tuple[object, ...]:
        return OrderedDict, (), None, None, iter(self.items())  # `torch.load` takes no class that it does not know


# The transforms of torch.func look into a dict only if they know its very class.
_pytree.register_pytree_node(
    NamedCounts,
    lambda counts: (list(counts.values()), list(counts)),
    lambda tensors, names: NamedCounts(zip(names, tensors)),
)
