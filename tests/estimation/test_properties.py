"""Random mixtures of the features, each fitted within its stated errors."""

import numpy as np
import pytest

import spinbound as sb


def drawn(seed):
    """The truth, the model to start from, the acquisitions, and whether to add water."""
    rng = np.random.default_rng(seed)
    hypercomplex, joint, coloured, water, voigt, doublets = rng.random(6) < 0.5
    schedules = [sb.uniform(160, 1e-3, start=rng.choice([0, 2e-3]))]
    if hypercomplex:
        schedules.insert(0, sb.poisson_gap(16, 40, 1e-3, seed=seed, hypercomplex=True))
    places = [rng.permutation([-330, -180, 200, 350]) + rng.uniform(-20, 20, 4) for _ in schedules]
    shape = (4, len(schedules))
    groups = {
        "amplitude": rng.uniform(0.6, 1.4, 4),
        "frequency": np.transpose(places),
        "decay": rng.uniform(20, 35, shape),
        "phase": rng.uniform(-3, 3),
        "gaussian": 300.0 if voigt else None,
        "coupling": np.broadcast_to([0, 18.0][-len(schedules) :], shape) if doublets else None,
    }
    turn = {"indirect_phase": [[rng.choice([0.3, np.pi / 2, -1]), 0]]} if hypercomplex else {}
    knowledge = rng.random(4) < 0.5

    def built(**more):
        peaks = sb.Peaks(**groups, **more)
        if knowledge[0]:
            peaks = peaks.tie("phase")
        if knowledge[1]:
            peaks = peaks.tie("amplitude[:2]", ratio=True)
        if knowledge[2]:
            peaks = peaks.link("frequency[2:,-1]", to="temperature", value=298, slope=[2, -1])
        if knowledge[3]:
            peaks = peaks.prior("decay[0]", std=1.0)
        return sb.Joint({"a": peaks, "b": peaks}, share="decay[1:]") if joint else peaks

    acquisition = sb.Acquisition(schedules, 0.03, noise_ar=[0.5 + 0.2j] if coloured else None)
    return (
        built(**turn),
        built(),
        [acquisition, acquisition.replace(sigma=0.05)][: 1 + joint],
        water,
    )


def scores(seed):
    truth, start, acquisitions, water = drawn(seed)
    data = sb.simulate(truth, acquisitions, seed)
    if water:
        solvent = sb.Peaks(50.0, [[3.0] * acquisitions[0].ndim], 12.0, 1.0)
        data = [d + sb.signal(solvent, a) for d, a in zip(data, acquisitions, strict=True)]
    unknown = [a.replace(sigma=None) if seed % 2 else a for a in acquisitions]
    fit = sb.fit(start, unknown, data, exclude=(-50, 50) if water else None)
    assert fit.converged
    found = []
    for name, true in truth.parameters.items():
        if "phase" not in name:  # half turns of two phases cancel
            free = (std := np.asarray(fit.std[name])) > 0
            found.extend(np.asarray(fit.model.parameters[name] - true)[free] / std[free])
    return np.array(found)


def test_any_mixture_of_features_is_fitted_within_its_errors():
    found = {seed: scores(seed) for seed in range(48)}
    assert {seed for seed, own in found.items() if np.abs(own).max() > 4.5} == set()
    assert np.concatenate([*found.values()]).std() == pytest.approx(1, abs=0.1)
