"""Intervals, predictions and comparisons for any estimate. Private: use `popfit`."""
