"""The Pyomo components that an economist declares.

Each is an ordinary Pyomo component with a small record attached (see `marks`), so that models
still clone, print and pickle as Pyomo's own do.
"""
