"""The tape and the algorithms that run on it: paving, optimisation and sampling."""
