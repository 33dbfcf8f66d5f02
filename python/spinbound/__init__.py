"""Cramér-Rao bounds, optimal sampling and efficient fits for NMR, NQR and MRS.

The public API is `__all__` here, `spinbound.plot` and `spinbound.reference`. Every other module is
internal. The docstrings' examples follow ``import spinbound as sb``, ``import numpy as np``,
``from pathlib import Path`` and ``from spinbound import reference``.
"""

from spinbound import plot
from spinbound._checks import SpinboundWarning
from spinbound._version import __version__
from spinbound.acquisition.acquisition import Acquisition
from spinbound.acquisition.generators import exponential, poisson_gap, uniform
from spinbound.acquisition.joint import accordion
from spinbound.acquisition.measurement import Measurement
from spinbound.acquisition.schedule import Schedule
from spinbound.bounds.bound import Bound, crlb
from spinbound.bounds.maps import BoundMap, crlb_map
from spinbound.fitting.fit import fit
from spinbound.fitting.result import Fit
from spinbound.io.experiment.reader import Experiment, read_experiment
from spinbound.io.peaks.reader import read_peaks
from spinbound.io.peaks.writer import write_peaks
from spinbound.io.schedules import read_schedule, write_schedule
from spinbound.io.spectrometer.basis import read_basis
from spinbound.io.spectrometer.reader import read
from spinbound.io.spectrum import write_spectrum
from spinbound.models.baseline import Baseline
from spinbound.models.basis import Basis
from spinbound.models.echo_train import EchoTrain
from spinbound.models.joint import Joint
from spinbound.models.metabolites import Metabolites
from spinbound.models.model import Model
from spinbound.models.noise import sigma_from_db, sigma_from_peak_snr, sigma_from_snr
from spinbound.models.peaks import Peaks, cross_peaks
from spinbound.models.signal import jacobian, signal, simulate
from spinbound.models.sum import Sum
from spinbound.montecarlo.result import MonteCarlo
from spinbound.montecarlo.study import monte_carlo
from spinbound.mrs.batch import Cohort, quantify_files
from spinbound.mrs.combine import align, combine_coils
from spinbound.mrs.model import in_vivo
from spinbound.mrs.quantify import quantify
from spinbound.mrs.result import Concentrations, Quantification
from spinbound.mrs.water import tissue_water
from spinbound.picking.noise import estimate_noise
from spinbound.picking.relax import relax
from spinbound.planning.compare import Comparison, compare
from spinbound.planning.design import design
from spinbound.planning.forecast import Forecast, forecast
from spinbound.planning.plan import Plan
from spinbound.planning.scans_needed import Requirement, scans_needed
from spinbound.series.fit import fit_series
from spinbound.series.plan import SeriesPlan, plan_series
from spinbound.series.result import Series
from spinbound.spectra.periodogram import Spectrum, iaa, periodogram
from spinbound.spectra.point_spread import PointSpread, point_spread
from spinbound.webpage.write import write_report

__all__ = [
    "Acquisition",
    "Baseline",
    "Basis",
    "Bound",
    "BoundMap",
    "Cohort",
    "Comparison",
    "Concentrations",
    "EchoTrain",
    "Experiment",
    "Fit",
    "Forecast",
    "Joint",
    "Measurement",
    "Metabolites",
    "Model",
    "MonteCarlo",
    "Peaks",
    "Plan",
    "PointSpread",
    "Quantification",
    "Requirement",
    "Schedule",
    "Series",
    "SeriesPlan",
    "Spectrum",
    "SpinboundWarning",
    "Sum",
    "__version__",
    "accordion",
    "align",
    "combine_coils",
    "compare",
    "crlb",
    "crlb_map",
    "cross_peaks",
    "design",
    "estimate_noise",
    "exponential",
    "fit",
    "fit_series",
    "forecast",
    "iaa",
    "in_vivo",
    "jacobian",
    "monte_carlo",
    "periodogram",
    "plan_series",
    "plot",
    "point_spread",
    "poisson_gap",
    "quantify",
    "quantify_files",
    "read",
    "read_basis",
    "read_experiment",
    "read_peaks",
    "read_schedule",
    "relax",
    "scans_needed",
    "sigma_from_db",
    "sigma_from_peak_snr",
    "sigma_from_snr",
    "signal",
    "simulate",
    "tissue_water",
    "uniform",
    "write_peaks",
    "write_report",
    "write_schedule",
    "write_spectrum",
]
