"""A peak list as its file gives it, before it meets an acquisition."""

from __future__ import annotations

from dataclasses import dataclass, field

from spinbound._checks import Complexes, Floats
from spinbound._files import PathLike

POSITIONS = ("ppm", "frequency", "shift_hz")


@dataclass
class Axis:
    """The columns of one of the file's dimensions."""

    name: str  # as the file calls it: "F1", "w2", "X", "15N"
    nucleus: str | None = None
    # (F,) each, NaN where missing: ppm, frequency, shift_hz (Hz from 0 ppm), linewidth,
    # linewidth_ppm, decay, gaussian, indirect_phase, the COUPLINGS; and mhz and carrier_ppm, the
    # scale that ties frequency to ppm.
    values: dict[str, Floats] = field(default_factory=dict)
    direct: bool = False  # the file marks it as the direct one

    @property
    def has_position(self) -> bool:
        return any(name in self.values for name in POSITIONS)


@dataclass
class PeakList:
    """F peaks, with the file's dimensions in its own numbering."""

    path: PathLike
    places: list[str]  # where each peak is, for messages: "line 14"
    labels: list[str] | None
    axes: list[Axis]
    values: dict[str, Floats]  # (F,) each, NaN where missing: amplitude, phase, height, volume
    direct_first: bool = False  # the format's habit, which decides between equal dimensions
    own: bool = False  # spinbound wrote it
    knowledge: list[str] = field(default_factory=list)  # see io.peaks.knowledge
    sigma: float | None = None
    noise_ar: Complexes | None = None
    cautions: list[str] = field(default_factory=list)  # each becomes a warning
    defaults: list[str] = field(default_factory=list)  # the same, for widths and heights it lacks

    def error(self, peak: int, message: str) -> ValueError:
        """An error to raise, which names the file and the peak's place in it."""
        return ValueError(f"{self.path}, {self.places[peak]}: {message}")
