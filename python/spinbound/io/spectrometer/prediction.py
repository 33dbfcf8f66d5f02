"""Continue a sum of decaying lines past its samples, by linear prediction."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spinbound._checks import Complexes

_ROWS = 5  # equations per coefficient, so that rounding and noise average out
_MOST_GROWTH = 1e12  # a continuation stops here, long before it overflows


def continued(signal: Complexes, count: int, order: int, share: float = 0.0) -> Complexes:
    """Return the next `count` samples, by the recurrence of `order` terms that the last ones obey.

    To go far, close lines must be told apart. The terms then lie several samples apart, so that
    they span a `share` of the whole signal; a sum of lines obeys such a recurrence too.
    """
    recent = signal if share else signal[-(_ROWS + 1) * order :]
    most = int((share or 1 / 3) * len(recent))
    order = min(order, most)
    stride = most // order if share else 1
    span = order * stride
    windows = sliding_window_view(recent, span + 1)[:, ::stride]
    if len(windows) > _ROWS * order:
        windows = windows[np.linspace(0, len(windows) - 1, _ROWS * order).astype(np.int64)]
    taps = np.linalg.lstsq(windows[:, :-1], windows[:, -1], rcond=1e-10)[0]
    values = np.pad(recent[-span:].reshape(order, stride), ((0, -(-count // stride)), (0, 0)))
    highest = _MOST_GROWTH * np.abs(recent).max()
    for k in range(len(values) - order):
        values[order + k] = taps @ values[k : order + k]
        if k % 8 == 0 and np.abs(values[order + k]).max() > highest:
            break
    return values[order:].ravel()[:count]


def padded(signal: Complexes, count: int, order: int, withheld: int = 0) -> Complexes:
    """Add `count` samples at both ends. `withheld` samples at each are predicted afresh."""
    known = signal[withheld : len(signal) - withheld]
    before = continued(known[::-1], count + withheld, order)[::-1]
    return np.concatenate([before, known, continued(known, count + withheld, order)])
