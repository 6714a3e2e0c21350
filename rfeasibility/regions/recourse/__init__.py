"""How the controls can answer the variables: good settings at points, and decision rules that serve whole boxes."""
