"""Distributions over the structures that are most often trained, with the shapes that torch-struct has for them.

Each is a spec of the gallery. `lengths` has an integer for each entry; without it, all entries fill their tensors.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import torch
from torch import Tensor

from semiparse.errors import InputError
from semiparse.examples import example
from semiparse.nn.program_distribution import ProgramDistribution

__all__ = ["alignment", "chain", "ctc", "dependencies", "local_alignment", "rnnt", "semi_markov", "span_tree"]

Lengths = Tensor | Sequence[int] | None
_rules = cache(example)


def chain(edge: Tensor, lengths: Lengths = None, *, backend: str = "auto") -> ProgramDistribution:
    """Tag sequences. `edge` is (batch, words - 1, tags, tags), with the later tag before the earlier."""
    _check_axes("edge", edge, "batch", "words - 1", "tags", "tags")
    scores = {"edge": edge, "length": _lengths(lengths, edge, edge.shape[1] + 1)}
    return ProgramDistribution(_rules("chain"), scores, {"first": _all(edge.shape[-1])}, backend=backend)


def semi_markov(segment: Tensor, lengths: Lengths = None, *, backend: str = "auto") -> ProgramDistribution:
    """Tagged segments. `segment` is (batch, positions - 1, widths, tags, tags); the width 0 is not read."""
    _check_axes("segment", segment, "batch", "positions - 1", "widths", "tags", "tags")
    scores = {"segment": segment, "length": _lengths(lengths, segment, segment.shape[1] + 1)}
    return ProgramDistribution(_rules("semi_markov"), scores, {"first": _all(segment.shape[-1])}, backend=backend)


def span_tree(span: Tensor, lengths: Lengths = None, *, backend: str = "auto") -> ProgramDistribution:
    """Labelled binary trees. `span` is (batch, words, words, labels), by the first and the last word."""
    _check_axes("span", span, "batch", "words", "words", "labels")
    scores = {"span": span, "length": _lengths(lengths, span, span.shape[1])}
    return ProgramDistribution(_rules("span_tree"), scores, backend=backend)


def dependencies(
    arc: Tensor,
    lengths: Lengths = None,
    multiroot: bool = True,
    *,
    sibling: Tensor | None = None,
    backend: str = "auto",
) -> ProgramDistribution:
    """Projective dependency trees. `arc` is (batch, words, words), by head and dependent, with roots on the diagonal.

    With a fourth axis, for labels, its relation is `labelled_arc`. `sibling` is (batch, words, words, words), by head,
    inner dependent and outer dependent.
    """
    _check_axes("arc", arc, "batch", "words", "words", *["labels"] * (arc.dim() > 3))
    scores = {"arc" if arc.dim() == 3 else "labelled_arc": arc, "length": _lengths(lengths, arc, arc.shape[1])}
    shared = {"word": _all(arc.shape[1])} | ({"several": torch.tensor(True)} if multiroot else {})
    if sibling is None:
        return ProgramDistribution(_rules("dependencies"), scores, shared, backend=backend)
    if sibling.shape != (*arc.shape[:3], arc.shape[1]):
        raise InputError(f"sibling must have the shape {(*arc.shape[:3], arc.shape[1])}, not {tuple(sibling.shape)}")
    return ProgramDistribution(_rules("siblings"), scores | {"sibling": sibling}, shared, backend=backend)


def alignment(
    step: Tensor, lengths: Lengths = None, columns: Lengths = None, *, backend: str = "auto"
) -> ProgramDistribution:
    """Monotone paths.

    `step` is (batch, rows, columns, 3): a cell is entered from the left, diagonally or from above.
    """
    _check_axes("step", step, "batch", "rows", "columns", "3")
    ends = {
        "rows": _lengths(lengths, step, step.shape[1]),
        "columns": _lengths(columns, step, step.shape[2], "columns"),
    }
    return ProgramDistribution(_rules("alignment"), {"step": step, **ends}, backend=backend)


def local_alignment(
    match: Tensor,
    open: Tensor | float,
    extend: Tensor | float,
    lengths: Lengths = None,
    columns: Lengths = None,
    *,
    backend: str = "auto",
) -> ProgramDistribution:
    """Local alignments.

    `match` is (batch, rows, columns). The scores of gaps are numbers, or have one for each entry.
    """
    _check_axes("match", match, "batch", "rows", "columns")
    gaps = {"open": open, "extend": extend}
    scores = {
        name: (gap if isinstance(gap, Tensor) else match.new_tensor(gap)).expand(len(match))
        for name, gap in gaps.items()
    }
    scores["row"] = _before(_lengths(lengths, match, match.shape[1]), match.shape[1])
    scores["column"] = _before(_lengths(columns, match, match.shape[2], "columns"), match.shape[2])
    return ProgramDistribution(_rules("local_alignment"), {"match": match, **scores}, backend=backend)


def ctc(
    emit: Tensor,
    targets: Tensor,
    lengths: Lengths = None,
    target_lengths: Lengths = None,
    blank: int = 0,
    *,
    backend: str = "auto",
) -> ProgramDistribution:
    """The ways to spell `targets`, (batch, labels).

    `emit` is (batch, frames, classes). The loss is -`log_partition`.
    """
    _check_axes("emit", emit, "batch", "frames", "classes")
    labels, written = _labels(targets, target_lengths, emit, blank)
    places = labels.new_full((len(labels), 2 * labels.shape[1] + 1), blank)
    places[:, 1::2] = labels
    last = 2 * written[:, None] - torch.arange(places.shape[1], device=written.device)
    scores = {
        "emit": emit,
        "label": places,
        "may_skip": places != places.roll(2, 1),
        "final": (last == 0) | (last == 1),
    }
    return ProgramDistribution(
        _rules("ctc_batch"), scores | {"frames": _lengths(lengths, emit, emit.shape[1])}, backend=backend
    )


def rnnt(
    emit: Tensor,
    targets: Tensor,
    lengths: Lengths = None,
    target_lengths: Lengths = None,
    blank: int = 0,
    *,
    backend: str = "auto",
) -> ProgramDistribution:
    """The same for an RNN transducer, whose `emit` is (batch, frames, labels + 1, classes)."""
    _check_axes("emit", emit, "batch", "frames", "labels + 1", "classes")
    labels, written = _labels(targets, target_lengths, emit, blank)
    if emit.shape[2] != labels.shape[1] + 1:
        raise InputError(
            f"axis 2 of emit must have the length {labels.shape[1] + 1}, for {labels.shape[1]} "
            f"labels, not {emit.shape[2]}"
        )
    scores = {"emit": emit, "label": labels, "frames": _lengths(lengths, emit, emit.shape[1]), "written": written}
    return ProgramDistribution(_rules("rnnt"), scores, {"blank": torch.tensor(blank)}, backend=backend)


def _check_axes(name: str, tensor: Tensor, *axes: str) -> None:
    """Raise unless a tensor has these axes. Those with the same name have the same length, and a number is a length."""
    lengths = {axis: int(axis) for axis in axes if axis.isdigit()}
    fits = tensor.dim() == len(axes) and all(lengths.setdefault(axis, n) == n for axis, n in zip(axes, tensor.shape))
    if not fits:
        raise InputError(f"{name} must have the shape ({', '.join(axes)}), not {tuple(tensor.shape)}")


def _lengths(lengths: Lengths, scores: Tensor, longest: int, name: str = "lengths") -> Tensor:
    given = torch.full((len(scores),), longest) if lengths is None else torch.as_tensor(lengths)
    if given.shape != (len(scores),) or (given.numel() and (given.is_floating_point() or given.dtype == torch.bool)):
        raise InputError(f"{name} must be {len(scores)} integers, one for each entry of the batch")
    if given.is_cpu and ((given < 0) | (given > longest)).any():
        raise InputError(f"{name} must be from 0 to {longest}, for which the axis has room, and not {given.tolist()}")
    return given.long()


def _labels(targets: Tensor, lengths: Lengths, emit: Tensor, blank: int) -> tuple[Tensor, Tensor]:
    """Return the targets with -1 in place of their padding, and their lengths."""
    if targets.dim() != 2 or len(targets) != len(emit) or targets.is_floating_point():
        raise InputError(f"targets must be integers of the shape ({len(emit)}, labels), not {tuple(targets.shape)}")
    if not 0 <= blank < emit.shape[-1]:
        raise InputError(f"the blank must be one of the {emit.shape[-1]} classes, not {blank}")
    written = _lengths(lengths, targets, targets.shape[1], "target_lengths").to(targets.device)
    return targets.long().where(_before(written, targets.shape[1]), -1), written


def _before(lengths: Tensor, longest: int) -> Tensor:
    return torch.arange(longest, device=lengths.device) < lengths[:, None]


def _all(size: int) -> Tensor:
    return torch.ones(size, dtype=torch.bool)
