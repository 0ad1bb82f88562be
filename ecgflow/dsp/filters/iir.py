"""IIR filters as second-order sections. SciPy designs them; a kernel runs them."""

from functools import lru_cache

import numpy as np

from ecgflow.core.errors import InputError
from ecgflow.core.messages import Floats
from ecgflow.nn.compiling import inlined, kernel

_QRS_WIDTH = 0.010
"""The standard deviation, in seconds, of the bell that stands in for an R wave."""


def _check_below_nyquist(frequency: float | None, fs: float) -> None:
    if frequency is not None and frequency >= fs / 2:
        raise InputError(f"{frequency:g} Hz is not below half the sampling rate of {fs:g} Hz")


@lru_cache(maxsize=256)
def butterworth(low: float | None, high: float | None, order: int, fs: float) -> Floats:
    """Sections that pass `low` to `high` Hz; None leaves that side open. Shared: do not change."""
    from scipy.signal import butter

    _check_below_nyquist(low, fs)
    _check_below_nyquist(high, fs)
    if low is None and high is None:
        return np.array([[1.0, 0, 0, 1, 0, 0]])
    if low is not None and high is not None:
        return np.asarray(butter(order, (low, high), "bandpass", fs=fs, output="sos"))
    kind = "lowpass" if low is None else "highpass"
    return np.asarray(butter(order, high if low is None else low, kind, fs=fs, output="sos"))


@lru_cache(maxsize=256)
def notch(frequency: float, quality: float, fs: float) -> Floats:
    """One section that stops `frequency`. Shared: do not change."""
    from scipy.signal import iirnotch

    _check_below_nyquist(frequency, fs)
    return np.concatenate(iirnotch(frequency, quality, fs=fs))[None, :]


def primed(sections: Floats, level: float) -> Floats:
    """The state, sections x 2, that the filter has after an endless input of `level`."""
    state = np.empty((len(sections), 2))
    for row, (b0, b1, b2, _, a1, a2) in zip(state, sections.tolist(), strict=True):
        settled = level * (b0 + b1 + b2) / (1.0 + a1 + a2)
        row[:] = settled - b0 * level, b2 * level - a2 * settled
        level = settled
    return state


@inlined
def step(sections: Floats, state: Floats, value: float) -> float:
    """One sample through every section, in SciPy's order of operations. For use in kernels."""
    for s in range(sections.shape[0]):
        out = sections[s, 0] * value + state[s, 0]
        state[s, 0] = sections[s, 1] * value - sections[s, 4] * out + state[s, 1]
        state[s, 1] = sections[s, 2] * value - sections[s, 5] * out
        value = out
    return value


@kernel
def apply(sections: Floats, state: Floats, samples: Floats) -> None:
    """Filter 1-D `samples` in place. Sections go two at a time, their state held in registers."""
    count = sections.shape[0]
    for s in range(0, count - 1, 2):
        b0, b1, b2, _, a1, a2 = sections[s]
        c0, c1, c2, _, d1, d2 = sections[s + 1]
        z0, z1, w0, w1 = state[s, 0], state[s, 1], state[s + 1, 0], state[s + 1, 1]
        for i in range(len(samples)):
            x = samples[i]
            y = b0 * x + z0
            z0 = b1 * x - a1 * y + z1
            z1 = b2 * x - a2 * y
            out = c0 * y + w0
            w0 = c1 * y - d1 * out + w1
            w1 = c2 * y - d2 * out
            samples[i] = out
        state[s, 0], state[s, 1], state[s + 1, 0], state[s + 1, 1] = z0, z1, w0, w1
    if count % 2:
        last, last_state = sections[count - 1 :], state[count - 1 :]
        for i in range(len(samples)):
            samples[i] = step(last, last_state, samples[i])


def qrs_delay(sections: Floats, fs: float) -> float:
    """Seconds by which the filter moves the peak of an R wave; slightly negative for a high-pass.

    Group delay differs from one frequency to the next, so this follows a typical wave instead.
    """
    return _qrs_delay(sections.tobytes(), fs)


@lru_cache(maxsize=256)
def _qrs_delay(raw: bytes, fs: float) -> float:
    sections = np.frombuffer(raw).reshape(-1, 6)
    size, fine = 2 * round(2 * fs), 16
    frequencies = np.fft.rfftfreq(size, 1 / fs)
    z = np.exp(-2j * np.pi * frequencies / fs)
    spectrum = np.exp(-2 * (np.pi * _QRS_WIDTH * frequencies) ** 2).astype(complex)
    for b0, b1, b2, _, a1, a2 in sections:
        spectrum *= (b0 + z * (b1 + z * b2)) / (1 + z * (a1 + z * a2))
    wave = np.fft.fftshift(np.fft.irfft(spectrum, size * fine))
    return float((np.argmax(np.abs(wave)) - size * fine // 2) / (fs * fine))
