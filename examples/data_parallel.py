"""Train one grammar in two processes under DistributedDataParallel, and compare with one process."""

import os
import tempfile
from pathlib import Path

import torch
from torch import distributed
from torch.nn.parallel import DistributedDataParallel

import semiparse as sp
from semiparse.nn import TrainableGrammar

PROCESSES = 2
GRAMMAR = sp.example("english")


def fit(model, sentences, show):
    optimizer = torch.optim.SGD(model.parameters(), lr=0.5)
    for step in range(6):
        loss = -model(sentences).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        if show:
            print(f"step {step}: loss {loss.item():.3f}", flush=True)


def work(rank, sentences, folder):
    store = distributed.FileStore(str(Path(folder, "store")), PROCESSES)
    distributed.init_process_group("gloo", store=store, rank=rank, world_size=PROCESSES)
    model = TrainableGrammar(GRAMMAR, normalize=True)
    fit(DistributedDataParallel(model), sentences[rank::PROCESSES], show=rank == 0)
    if rank == 0:
        sp.save(model.grammar(), Path(folder, "trained.cfg"))
    distributed.barrier()
    distributed.destroy_process_group()
    os._exit(0)  # a thread of gloo's that is still busy while Python shuts down would abort the process


if __name__ == "__main__":
    sentences = ["Ann slept", "the horse fell", "Kim saw the child with a telescope", "Ann saw Kim"]
    with tempfile.TemporaryDirectory() as folder:
        torch.multiprocessing.spawn(work, (sentences, folder), PROCESSES)
        together = sp.load(Path(folder, "trained.cfg"))
    fit(alone := TrainableGrammar(GRAMMAR, normalize=True), sentences, show=False)
    gap = max(abs(a - b) for a, b in zip(together.weights, alone.grammar().weights))
    print(f"greatest difference from one process: {gap:.1e}")
