"""Sampling from the posterior of a fit."""
