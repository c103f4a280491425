"""Run one spec over a batch of dense inputs.

`schedule.py` makes the one schedule, which holds for inputs of every size, and `sizes.py` fits it to some. It has two
executors: `lanes.py` here, and `semiparse.nn.tensors`, which takes its indices from `instances.py`.
"""
