"""`probability`: how likely is the process to be feasible?"""
