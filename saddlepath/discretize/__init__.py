"""Reads a declaration, collocates it, and assembles the nonlinear programme."""
