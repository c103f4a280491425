"""The loop kernel: nested loops over arrays, as one would write them by hand, for any spec whose items have an order.

`facts` numbers the values of each argument. `plan` takes the outer loops from `analysis/order.py`, and `nests` plans
the inner loops of each rule. `lowering` decides every limit, index and test, and gives a tree of the nodes in `code`,
which `printer` turns into Python. `chart` runs that in one of the number formats of `arithmetic`. No hyperedge is ever
stored.
"""
