"""Text to symbols to derivatives to machine code, and the solvers. Private."""
