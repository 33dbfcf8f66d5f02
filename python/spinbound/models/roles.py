"""What each kind of parameter is. Code outside the models asks this, and never a group's name."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple


class Role(Enum):
    """What a parameter does to a line. How it enters the signal is for `Components` to say."""

    AMPLITUDE = auto()
    PHASE = auto()
    INDIRECT_PHASE = auto()
    FREQUENCY = auto()  # a position, in Hz from the carrier
    SHIFT = auto()  # a difference of positions
    COUPLING = auto()  # a splitting in Hz, whose sign no signal shows; a known 0 is none
    RATE = auto()  # never negative, unless its partner is positive
    LIFETIME = auto()  # positive
    CORRECTION = auto()  # a small change, of either sign, to what other parameters state
    LINK = auto()  # moves other parameters, and does nothing itself

    @property
    def period(self) -> float:
        """The change that leaves every signal as it is; 0 for none."""
        return 2 * math.pi if self in (Role.PHASE, Role.INDIRECT_PHASE) else 0.0


class Quantity(NamedTuple):
    """A model's declaration of one group."""

    unit: str
    role: Role
    partner: str | None = None  # the group that makes a Voigt line with this one


QUANTITIES = {
    "amplitude": Quantity("", Role.AMPLITUDE),
    "phase": Quantity("rad", Role.PHASE),
    "frequency": Quantity("Hz", Role.FREQUENCY),
    "decay": Quantity("1/s", Role.RATE, partner="gaussian"),
    "gaussian": Quantity("1/s^2", Role.RATE, partner="decay"),
    "coupling": Quantity("Hz", Role.COUPLING),
    "indirect_phase": Quantity("rad", Role.INDIRECT_PHASE),
    "echo_decay": Quantity("1/s", Role.RATE),
    "shift": Quantity("Hz", Role.SHIFT),
    "t2": Quantity("s", Role.LIFETIME),
    "own_shift": Quantity("Hz", Role.SHIFT),
    "own_decay": Quantity("1/s", Role.CORRECTION),
    "phase_slope": Quantity("rad/ppm", Role.CORRECTION),
    "damping": Quantity("", Role.CORRECTION),
    "turn": Quantity("rad", Role.CORRECTION),
}
