"""Goodness of fit and residual tests. Private: use the names in `popfit`."""
