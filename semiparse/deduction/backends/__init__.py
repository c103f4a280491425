"""The ways to fill a chart, a folder each: dense arrays, the live symbols of each span, columns, and ground rules."""
