"""The shipped economies, declared with the public names alone."""
