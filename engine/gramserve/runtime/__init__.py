"""How kernels are compiled, and how a build's steps and columns are run and kept."""
