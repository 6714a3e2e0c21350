"""`check`: is this point feasible?"""
