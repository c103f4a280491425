"""The loop kernel: nested loops over arrays, as one would write them by hand, for any spec whose items have an order.

`flat` gives the rules a uniform shape, and `facts` numbers the values of each argument. `zones` bounds the arguments
and their differences, from which `order` finds the outer loops. `nests` plans the inner loops of each rule, `source`
writes them all, and `chart` runs them in one of the number formats of `arithmetic`. No hyperedge is ever stored.
"""
