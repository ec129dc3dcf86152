"""A Pyomo model as the equations of a paper."""
