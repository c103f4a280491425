"""Induce a grammar with latent states, cycle by cycle, with a checkpoint after each."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from semiparse.deduction.choice import compiles_latent_training
from semiparse.errors import InputError
from semiparse.formats.text import PathLike, located, read_text, write_text
from semiparse.grammars.cfg import CFG
from semiparse.training.checkpoints import check_digest, digest_of
from semiparse.training.latent_grammar import mixture
from semiparse.training.latent_trees import CoarseTrees
from semiparse.training.split_merge import AFTER_MERGE, AFTER_SPLIT, Refinement, SplitMerge
from semiparse.trees import Tree

_KIND, _VERSION = "semiparse split-merge checkpoint", 1


def induce_latent(
    trees: Iterable[Tree],
    cycles: int,
    grammars: int,
    rare: int,
    function_tags: bool,
    seed: int,
    checkpoint: PathLike | None,
    progress: bool,
) -> CFG:
    """A mixture of `grammars` that are trained apart, each for so many cycles."""
    from tqdm import tqdm

    coarse = CoarseTrees(trees, rare, function_tags)
    run = f"{coarse.fingerprint} {seed}"
    done = _read(checkpoint, run, coarse) if checkpoint and Path(checkpoint).exists() else []
    if any(cycle > cycles for cycle, _ in done):
        raise InputError(f"the checkpoint {checkpoint} is past {cycles} cycles; name another, or remove it")
    rounds = (grammars * cycles - sum(cycle for cycle, _ in done[:grammars])) * (AFTER_SPLIT + AFTER_MERGE)
    with tqdm(total=rounds, unit=" rounds", leave=False, disable=None if progress else True) as bar:

        def report(log_likelihood: float) -> None:
            bar.set_postfix_str(f"-ln L = {-log_likelihood:,.0f}", refresh=False)
            bar.update()

        trainer = SplitMerge(
            coarse,
            "compiled" if compiles_latent_training(len(coarse.edges)) else "interpreter",
            report,
        )
        done += [(0, trainer.unsplit)] * (grammars - len(done))
        for number in range(grammars):
            for cycle in range(done[number][0], cycles):
                done[number] = cycle + 1, trainer.cycle(done[number][1], np.random.default_rng([seed, number, cycle]))
                if progress:
                    states = done[number][1].first_state[-1]
                    bar.write(f"grammar {number + 1}, cycle {cycle + 1}: {states:,} states", file=sys.stderr)
                if checkpoint:
                    _write(checkpoint, run, done)
    return mixture(coarse, [refinement for _, refinement in done[:grammars]])


def _write(path: PathLike, run: str, done: list[tuple[int, Refinement]]) -> None:
    saved = [[count, state.sizes.tolist(), state.counts.tolist()] for count, state in done]
    content = {"kind": _KIND, "version": _VERSION, "run": run, "grammars": saved, "digest": digest_of(saved)}
    write_text(path, json.dumps(content))


def _read(path: PathLike, run: str, trees: CoarseTrees) -> list[tuple[int, Refinement]]:
    """For each grammar, its finished cycles and its counts. Any other file is refused, and so not overwritten."""
    with located(path):
        try:
            saved = json.loads(read_text(path))
            version, same_run = {_KIND: saved["version"]}[saved["kind"]], saved["run"] == run
        except (ValueError, LookupError, TypeError):
            raise InputError("this file is no whole checkpoint of induce; name another, or remove it") from None
        if version != _VERSION:
            raise InputError(f"the checkpoint has version {version}, from a later semiparse; upgrade to read it")
        check_digest(saved, saved.get("grammars"))
        if not same_run:
            raise InputError("the checkpoint is of other trees, settings or seed; name another, or remove it")
    return [(n, Refinement(trees.rules, np.array(sizes), np.array(counts))) for n, sizes, counts in saved["grammars"]]
