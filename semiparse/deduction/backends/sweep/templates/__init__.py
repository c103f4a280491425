"""The parts of a sweep kernel that are the same for every spec. `arrays.py` describes what they work on.

`column` has the column that is being filled, `inside` the loop that fills it, and `blocks` how it is stored once it is
finished. `leo` skips the chains of right recursion, and `forest` collects what the goal uses. They call the few
functions that depend on the rules, which `generated` lists.
"""
