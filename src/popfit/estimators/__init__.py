"""Rates, least squares, likelihood and MCMC. Private: use the names in `popfit`."""
