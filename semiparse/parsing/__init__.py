"""`Parser`, and the questions that are put to one filled chart."""
