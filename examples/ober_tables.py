"""Tables 1 and 2 of Ober, Lin, Ye and Ward, J. Magn. Reson. 157 (2002): variances of 2 x 2 peaks.

u and n stand for uniform and exponential sampling, the indirect dimension first. UA and NA stand
for uniform and non-uniform averaging of 256 scans.
"""

import numpy as np

import spinbound as sb

PEAKS = sb.cross_peaks(
    amplitude=[[0.15, 0.22], [0.12, 0.13]],
    frequency=np.array([[1.445, 2.136], [2.702, 0.88]]) / (2 * np.pi),
    decay=[[0.1, 0.35], [0.15, 0.45]],
    phase=[[0.683, 1.366], [2.4167, 0.982]],
)
SCANS = [29, 27, 26, 24, 22, 20, 19, 17, 15, 13, 12, 10, 8, 6, 5, 3]

u1, n1 = sb.uniform(16, dwell=23.03 / 15), sb.exponential(16, t_max=23.03, rate=0.1)
# The paper prints the rate as 1.15, but its tables were made with 0.15.
u2, n2 = sb.uniform(1024, dwell=0.015), sb.exponential(1024, t_max=15.35, rate=0.15)
TABLE_1 = {"u|u": [u1, u2], "n|u": [n1, u2], "n|n": [n1, n2]}
TABLE_2 = {
    "u|u UA": [u1.replace(scans=16), u2],
    "n|u UA": [n1.replace(scans=16), u2],
    "n|u NA": [n1.replace(scans=SCANS), u2],
    "n|n NA": [n1.replace(scans=SCANS), n2],
}


def variances(schedules):
    """One column of a table, by the paper's names. Its w is in radians per unit of time."""
    std = sb.crlb(PEAKS, sb.Acquisition(schedules, sb.sigma_from_db(-20))).std
    resonances = ([0, 2, 0, 1], [0, 0, 1, 1])  # a peak on each, and its dimension
    groups = {
        "c": std["amplitude"],
        "r": std["decay"][resonances],
        "w": std["frequency"][resonances] * 2 * np.pi,
        "phi": std["phase"],
    }
    return {
        f"{name}{index}": value**2
        for name, values in groups.items()
        for index, value in zip((11, 12, 21, 22), values, strict=True)
    }


if __name__ == "__main__":
    for title, table in (("Table 1", TABLE_1), ("Table 2", TABLE_2)):
        columns = [variances(schedules) for schedules in table.values()]
        print(f"\n{title}", *(f"{name:>10}" for name in table))
        for name in columns[0]:
            print(f"{name:<7}", *(f"{column[name]:10.3e}" for column in columns))
