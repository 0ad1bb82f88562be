"""ECG drawn from half-cosine waves, whose boundaries are known. Training uses nothing like it."""

import numpy as np

from ecgflow.core.columns import POINTS
from ecgflow.dsp.waves.delineation import delineate_beats
from ecgflow.dsp.waves.window import design_sampler, new_templates
from ecgflow.nn.model import load

# Start, peak and end in seconds from R, and height.
NORMAL = {
    "p": (-0.2, -0.15, -0.1, 0.12),
    "q": (-0.045, -0.03, -0.015, -0.12),
    "r": (-0.03, 0.0, 0.028, 1.0),
    "s": (0.012, 0.028, 0.05, -0.25),
    "t": (0.15, 0.27, 0.36, 0.3),
}


def draw(waves=NORMAL, fs=500.0, rr=0.9, beats=12, noise=0.004):
    """Return samples and the beats' indices. `rr` is one interval, or one for each beat."""
    rng = np.random.default_rng(1)
    at = np.round((1 + np.cumsum(np.broadcast_to(rr, beats))) * fs).astype(np.int64)
    time = np.arange(at[-1] + round(1.5 * fs)) / fs
    samples = noise * rng.standard_normal(len(time))
    for beat in at / fs:
        for *corners, height in waves.values():
            samples += height * np.sin(np.interp(time - beat, corners, [0, np.pi / 2, np.pi])) ** 2
    return samples, at


def truth(waves):
    """The points that the waves have, in seconds from R."""
    qrs = [wave for name, wave in waves.items() if name not in "pt"]
    points = {"qrs_on": min(w[0] for w in qrs), "qrs_off": max(w[2] for w in qrs)}
    for name in set(waves) & set("pt"):
        names = (f"{name}_on", f"{name}_peak", f"{name}_off")
        points.update(zip(names, waves[name][:3], strict=True))
    return points | {f"{name}_peak": waves[name][1] for name in set(waves) & set("qs")}


def delineate(samples, at, fs=500.0, time_scale=1.0):
    """The delineator's points in seconds from each beat."""
    sampler = design_sampler(fs, time_scale)
    offsets = delineate_beats(samples, at, sampler, load("delineator"), new_templates())
    return dict(zip(POINTS, offsets / fs, strict=True))
