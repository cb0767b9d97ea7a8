"""The template: what good images look like and how much they vary, learnt from them alone.

The expected image (`expectation`) is taken from a frame. What is left is summed in bins and windows
(`maps`), which are scaled by their spread at each place (`spreads`). The largest sums are ranked
among those of the good images, each scored by parts fitted without it (`thresholds`).

Start at `detector` for a check, and at `learner` for learning. docs/baselines.md has the method.
What a check computes, constants included, is fixed by baseline format 1. Learning may change.
"""
