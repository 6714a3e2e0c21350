"""`design`: the cheapest values of the design variables that keep the whole range feasible."""
