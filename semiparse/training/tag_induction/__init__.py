"""Read a tree-adjoining grammar off a treebank (Xia 1999; Chen and Vijay-Shanker 2000; Chiang 2000).

1. `heads.py` marks each child of a phrase as its head, an argument or a modifier.
2. `spines.py` cuts each tree into one piece for each word. That is its derivation.
3. `templates.py` writes the elementary tree for each shape of piece, and says what the choice at each site depends on.
4. `estimation.py` counts these choices, and `smoothing.py` turns the counts into tables that back off to one another.
5. `assembly.py` names the trees and the tables, and builds the grammar.

`induction.py` runs these steps.
"""
