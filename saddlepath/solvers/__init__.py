"""The solvers, one file each, behind the interface in `interface`."""
