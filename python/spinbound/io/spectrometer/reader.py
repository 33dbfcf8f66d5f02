"""`read`: tell a file's format, and let the caller supply what the file does not say."""

from __future__ import annotations

import warnings
from pathlib import Path

from numpy.typing import ArrayLike

from spinbound._checks import SpinboundWarning
from spinbound._files import PathLike
from spinbound.acquisition.measurement import Measurement
from spinbound.io.spectrometer.archives import unpacked
from spinbound.io.spectrometer.formats import open_recording
from spinbound.io.spectrometer.measurement import assemble
from spinbound.io.spectrometer.options import Flags, Names, Numbers, Options, apply


def read(
    path: PathLike,
    *,
    dwell: Numbers = None,
    start: Numbers = None,
    mhz: Numbers = None,
    carrier_ppm: Numbers = None,
    nuclei: Names = None,
    reverse: Flags = False,
    delays: ArrayLike | None = None,
    scans: ArrayLike | None = None,
    hypercomplex: bool | None = None,
    skip: int = 0,
    keep: int | None = None,
    alternate: Flags = None,
    count_time: float | None = None,
    dead_time: float | None = None,
    filter_delay: float | None = None,
    ignore_lists: bool = False,
    constant_time: Flags = None,
    separate: bool = False,
) -> Measurement:
    """Return a `Measurement`: time-domain data and their acquisition, whatever the format.

    `path` is a Bruker, Varian or Spinsolve folder; a JEOL, Tecmag, NMRPipe, JCAMP-DX, NIfTI-MRS,
    LCModel .RAW, jMRUI, .npy or text file; a .zip of any of them; or NMRPipe planes, as in
    ``"fid/test%03d.fid"``. A folder with only parameter files gives an acquisition without data.
    Points that were not measured, such as zero filling, are left out.

    Parameters
    ----------
    dwell, start, mhz, carrier_ppm, nuclei
        They supply or replace the file's values: one value for the direct dimension; a list with
        one per dimension, in which None keeps the file's; or some by name, as in ``{"F1": 118.2}``.
        `start` is the time of the first point that would be returned without `skip`. Times are in
        seconds.
    reverse
        Mirror the spectrum about the carrier, as NMRPipe's ``FT -neg``: given like `dwell`.
    delays
        The seconds of a series with one FID per entry, where the files do not give them.
    scans
        How many scans each stored FID is the sum of, where the files do not say or are wrong: one
        number, or one per point of the first schedule, as after non-uniform averaging.
    hypercomplex
        For a .npy file of several dimensions: whether the indirect ones hold cos and sin rows.
    skip, keep
        Drop `skip` more points from the start of each FID, such as those with ringing, and then
        keep no more than `keep`.
    alternate
        Whether every other increment is negated (States-TPPI), which NMRPipe's ``FT -alt`` undoes:
        one flag for all hypercomplex dimensions, or a list or names as for `dwell`.
    count_time
        The seconds of one count of the vclist that a Bruker series steps through.
    dead_time
        Seconds to add to the times of the direct dimension, after any filter delay is counted.
    filter_delay
        The digital filter's delay in points, where the file does not give it or is wrong.
    ignore_lists
        Take a Bruker QF dimension as an evolution time, though the folder has a list.
    constant_time
        Whether lines do not decay in a dimension, which is never taken from the files: one flag for
        all indirect evolution times, or a list or names as for `dwell`.
    separate
        Keep the transients and coils of a NIfTI-MRS file apart, as ``(transients, points)`` or
        ``(transients, coils, points)``, for `quantify`. A jMRUI file's signals are transients then.

    Examples
    --------
    >>> np.save("fid.npy", sb.signal(sb.Peaks(1, 120, 20), sb.Acquisition(sb.uniform(256, 1e-3))))
    >>> print(sb.read("fid.npy", dwell=1e-3).acquisition.shape)
    (256,)
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    return read_with(path, Options(**keywords))


def read_with(path: PathLike, options: Options, *, whole: bool = False) -> Measurement:
    """As `read`; `whole` leaves any filling in."""
    with unpacked(Path(path)) as (local, shown):
        recording = open_recording(local, options)
        found = assemble(recording, apply(options, recording), whole=whole)
    for doubt in recording.doubts():
        if doubt.warn:
            warnings.warn(f"{shown}: {doubt.text}", SpinboundWarning, stacklevel=3)
    return found
