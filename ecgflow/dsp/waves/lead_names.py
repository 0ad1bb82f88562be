"""The standard leads, under the names that files give them."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ecgflow.core.messages import Floats

_HALF_ROOT_3 = 3**0.5 / 2
LIMB_LEADS = {
    "I": (1.0, 0.0),
    "II": (0.5, _HALF_ROOT_3),
    "III": (-0.5, _HALF_ROOT_3),
    "aVR": (-0.75, -_HALF_ROOT_3 / 2),
    "aVL": (0.75, -_HALF_ROOT_3 / 2),
    "aVF": (0.0, _HALF_ROOT_3),
    "-aVR": (0.75, _HALF_ROOT_3 / 2),
}
"""What each shows of the heart's vector: of its part to the left, and of its part to the feet."""

_SPELLINGS = {
    **{name.lower(): name for name in (*LIMB_LEADS, *(f"V{n}" for n in range(1, 7)))},
    **{f"{start}{'i' * n}": "I" * n for n in (1, 2, 3) for start in ("ml", "d", "l")},
    **{f"{start}{n}": "I" * n for n in (1, 2, 3) for start in ("ml", "d")},
    "lara": "I",
    "llra": "II",
    "llla": "III",
}
_FILLER = re.compile(
    r"[(\[][^()\[\]]*[)\]]|\b(mdc|ecg|ekg|elec|potl|limb|[muµ]v)\b|^e[ck]g"
    r"|lead|ableitung|d[ée]rivation|derivaci[óo]n|derivazione|einthoven"
)


def standard_name(name: str) -> str | None:
    """``II`` for ``MLII``, ``ECG lead ii`` or ``DII``; likewise up to ``V6``. Otherwise None.

    A bare number, as in ``ECG2`` or ``lead 2``, counts a device's channels and names no lead.
    """
    text = name.lower().replace("_", " ").replace("\N{MINUS SIGN}", "-").strip()
    for part in (text, *re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)):
        if found := _SPELLINGS.get(re.sub(r"\W", "", _FILLER.sub("", part))):
            return "-aVR" if found == "aVR" and re.search(r"(^|\s)-\s*avr", part) else found
    return None


@lru_cache(maxsize=64)
def limb_leads(names: tuple[str, ...]) -> dict[int, str]:
    """The position and standard name of each limb lead among `names`."""
    return {k: lead for k, name in enumerate(names) if (lead := standard_name(name)) in LIMB_LEADS}


def shares(names: Sequence[str]) -> Floats:
    """How much each lead counts. The limb leads, however many, hold only two leads' worth."""
    limbs = list(limb_leads(tuple(names)))
    each = np.ones(len(names))
    each[limbs] = min(2 / max(len(limbs), 1), 1.0)
    return each
