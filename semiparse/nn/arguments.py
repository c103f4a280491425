"""Check the arguments of the public functions. One of a neighbouring type is read in the obvious way, or refused."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor

from semiparse.argument_checks import kind_of, whole_number
from semiparse.deduction.program import Program
from semiparse.errors import InputError


def checked_dense(name: str, tensor: Tensor) -> Tensor:
    """Return a tensor unless it is sparse. The 0 that such a one leaves out might stand for -inf, or for itself."""
    if tensor.layout != torch.strided:
        raise InputError(f"{name} must be a dense tensor")
    return tensor


def as_tensor(name: str, given: Any) -> Tensor:
    """Return a tensor as it is, and an array or nested lists of numbers as a tensor."""
    if isinstance(given, Tensor):
        return checked_dense(name, given)
    if isinstance(given, np.ma.MaskedArray):
        raise InputError(f"{name} is a masked array; fill it first, as a tensor has no mask")
    try:
        return torch.as_tensor(np.array(given) if hasattr(given, "__array__") else given)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a tensor, or numbers in the shape of one, not {given!r:.80}") from None


def as_scores(name: str, given: Any, keeps_masks: bool = False) -> Tensor:
    """Return log weights as floats. Booleans are a mask, in which True is 0 and False is -inf."""
    tensor = as_tensor(name, given)
    if tensor.is_complex():
        raise InputError(f"{name} must be a dense tensor of floats")
    if tensor.dtype == torch.bool:
        return tensor if keeps_masks else torch.where(tensor, 0.0, -math.inf)
    return tensor if tensor.is_floating_point() else tensor.to(torch.get_default_dtype())


def as_integers(name: str, given: Any) -> Tensor:
    """Return indices or lengths as a tensor of int64."""
    tensor = as_tensor(name, given)
    if tensor.numel() and (tensor.is_floating_point() or tensor.is_complex() or tensor.dtype == torch.bool):
        raise InputError(f"{name} must be integers, not {tensor.dtype}")
    return tensor.long()


def checked_seed(seed: object) -> int | None:
    """Return a seed as Python's integer."""
    return None if seed is None else whole_number("the seed", seed, least=-(2**63))


def checked_program(program: object) -> Program:
    """Return the rules, if they are a `Program`."""
    if not isinstance(program, Program):
        raise InputError(f"the rules must be a Program, as in sp.Program(text), not {kind_of(program)}")
    return program


def by_relation(name: str, given: Any) -> Mapping[str, Any]:
    """Return what is given for each relation as a dict. It may also be a `ParameterDict` or the like."""
    if not hasattr(given, "items") or not all(isinstance(key, str) for key, _ in given.items()):
        raise InputError(f"{name} must be a dict from the names of relations, not {kind_of(given)}")
    return dict(given.items())


def relation_of(item: object) -> str:
    """Return the relation of an item as a user names it."""
    relation = item[0] if isinstance(item, tuple | list) and item else item
    if not isinstance(relation, str):
        raise InputError(f'an item is a name such as "goal", or a tuple of a name and arguments, not {item!r:.80}')
    return relation
