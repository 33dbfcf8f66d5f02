"""A plain Fourier transform on the ppm scale, for the scripts beside this one."""

import numpy as np


def transform(values, acquisition, r, size, window=True):
    """Transform the first axis of complex `values` as dimension `r`; return ppm and spectrum."""
    schedule = acquisition.schedules[r]
    times = schedule.times[:, 0]
    hz = np.fft.fftshift(np.fft.fftfreq(size, schedule.dwell[0]))
    weights = np.cos(np.pi / 2 * times / times[-1]) ** 2 if window else np.ones(len(times))
    if times[0] == 0:
        weights[0] /= 2
    spectrum = np.fft.fftshift(np.fft.fft(values.T * weights, size), -1)
    spectrum *= np.exp(-2j * np.pi * hz * times[0])
    return hz / acquisition.mhz[r] + acquisition.carrier_ppm[r], spectrum.T


def magnitude(data, acquisition, fill=4):
    """Return the ppm scales and the magnitude spectrum of one FID or a hypercomplex plane."""
    long = data.shape[-1] > 128  # a window would blur the lines of a shorter FID
    direct, rows = transform(data.T, acquisition, -1, max(fill * data.shape[-1], 1024), long)
    if data.ndim == 1:
        return [direct], np.abs(rows)
    cos, sin = rows.T[::2], rows.T[1::2]
    indirect, real = transform(cos.real + 1j * sin.real, acquisition, 0, fill * len(data))
    _, imaginary = transform(cos.imag + 1j * sin.imag, acquisition, 0, fill * len(data))
    return [indirect, direct], np.hypot(np.abs(real), np.abs(imaginary))
