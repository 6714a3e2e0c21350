"""`flex`: does the design work over the whole window, and how much disturbance can it take?"""
