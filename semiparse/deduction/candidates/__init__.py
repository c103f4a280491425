"""The `Backend` record of each way to run a spec: when it applies, and how a plan becomes a chart.

The kernels themselves are in `backends/`, and know nothing of each other. `planner.py` puts these records in order.
"""
