"""What the verbs return: the solvers' data, with the ways to read, print and plot it."""
