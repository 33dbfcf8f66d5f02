"""Every setting of the search, with its reason."""

# ---- The test that a line must pass; see order.py. ----

# The chance that pure noise gives a line in one search, were there nothing between grid points.
FALSE_ALARM = 1e-4
# Real lines miss the model's shape by up to this share of their power.
SHAPE_ERROR = 0.02
# Lines at one direct frequency hide each other from the test until all are found. So many are
# kept on trust, and tested again at the end. A sparse HSQC has up to about eight in a column.
TRUST = 8
# Neighbours take up most of a missing line. So one that they overlap fully is found only at
# 1 + HIDDEN times the penalty. Measured on simulated pairs.
HIDDEN = 1.5
# A decision that a repeat would reverse less often than this adds nothing to the errors.
UNLIKELY = 0.01
# A line of which a region's band keeps less of the power than this is no peak of that region.
VISIBLE = 0.01

# ---- How much is done in one round. These change the time, and hardly the result. ----

# A place is fitted if it shows this share of the power needed: grid and windows miss the rest.
WORTH_FITTING = 0.55
# Places this much weaker than the strongest wait for a later round, when the noise is better known.
DYNAMIC_RANGE = 100.0
# A new line is refitted with at most so many others, which overlap it by at least so much.
NEIGHBOURS, NEAR = 7, 0.02
# One that overlaps it by this much is never left out.
CLOSE = 0.1
# Frequencies per increment, and the step in rate from window to window. The nearest window then
# keeps 89% of a line's power.
OVERSAMPLE, WIDER = 1.5, 4.0

# ---- Restraints; see restraints.py. ----

# In radians. The first lines follow no law if they scatter more; random phases scatter by 1.2.
PHASE_SCATTER = 0.5

# ---- Multiplets. ----

# In Hz, above the usual couplings between like spins and of 15N to 13C. Any two equal lines are
# a doublet, so without a limit distant peaks would pair up by chance.
LARGEST_COUPLING = {"1H": 20.0, "15N": 17.0, None: 60.0}
# Roof effects and relaxation make the halves of a real multiplet differ by up to this share.
ASYMMETRY = 0.12
# Resolved ones in one dimension, of a 1-D spectrum and of others. Those hardly ever resolve more,
# and have enough peaks to show any pattern by chance.
MOST_COUPLINGS = 4, 2

# ---- Peak lists. ----

# In usual linewidths. A listed peak takes a line this near, and is held within one more.
LISTED_REACH = 2.0
# In a second search of NUS data, no line grows to over so many times the usual width.
RESTRAINED_WIDTH = 1.5
# There this share of the residual in a listed peak's column counts as noise. Most is missed lines.
NOISE_SHARE = 0.4
