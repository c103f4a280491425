"""The ways to fill a chart, a folder each. `grounded.py` is the chart that the first two share."""
