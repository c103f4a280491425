"""The loops of a schedule in other semirings, and a walk back from the goal: the compiled answers other than the sum.

An *entry* is one input of the batch. A *way* to an item is a hyperedge: a rule with its split point and labels. A *use*
is one node of a derivation, and a *root* one derivation that is being walked. No back pointers are stored: a walk works
out each item's ways again.

| question      | semiring           | and then                                   |
| ------------- | ------------------ | ------------------------------------------ |
| argmax, top k | `best_template`    | a walk that takes each item's ways by rank |
| max-marginals | `best_template`    | the backward pass                          |
| samples       | `draws_template`   | a walk that draws each item's way          |
| entropy       | `entropy_template` |                                            |

`charts.py` puts the sources together and runs them. All work is in doubles, as is that of the tensor executor.
"""
