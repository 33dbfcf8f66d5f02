"""Every setting of the search, with its reason."""

# ---- The test that a line must pass; see order.py. ----

# The chance that pure noise gives a line in one search, were there nothing between grid points.
FALSE_ALARM = 1e-4
# Real lines miss the model's shape by up to this share of their power.
SHAPE_ERROR = 0.02
# Lines at one direct frequency hide each other from the test until all are found. So many are
# kept on trust, and tested again at the end. A sparse HSQC has up to about eight in a column.
TRUST = 8

# ---- How much is done in one round. These change the time, and hardly the result. ----

# A place is fitted if it shows this share of the power needed: grid and windows miss the rest.
WORTH_FITTING = 0.55
# Places this much weaker than the strongest wait for a later round, when the noise is better known.
DYNAMIC_RANGE = 100.0
# A new line is refitted with at most so many others, which overlap it by at least so much.
NEIGHBOURS, NEAR = 7, 0.02
# Frequencies per increment, and the step in rate from window to window. The nearest window then
# keeps 89% of a line's power.
OVERSAMPLE, WIDER = 1.5, 4.0
