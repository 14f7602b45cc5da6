"""Results in words: what their names mean, and how they are grouped into figures."""

import re
from collections.abc import Iterable

from bids_app.derivatives.results import Result

MEASURES = {
    "corr": "envelope correlation",
    "pcorr": "partial envelope correlation",
    "glasso": "regularised partial envelope correlation",
    "coh": "coherence",
    "imcoh": "imaginary coherence",
    "plv": "phase-locking value",
    "wpli": "weighted phase lag index",
    "isocoh": "isolated effective coherence",
}
ALPHA = 0.05
PASSES = f"\N{LESS-THAN OR EQUAL TO} {ALPHA}"


def correction(desc: str) -> str:
    """``symmetric+work`` as "symmetric correction, during work"."""
    leakage, *conditions = desc.split("+")
    words = "no leakage correction" if leakage == "none" else f"{leakage} correction"
    return words + (f", during {' within '.join(conditions)}" if conditions else "")


def band_of(result: Result) -> str:
    """The band's name, with its edges where the sidecar has them."""
    edges = _edges(result)
    return result.name.entities["band"] + (f" ({edges[0]:g}\N{EN DASH}{edges[1]:g} Hz)" if edges else "")


def by_frequency(results: Iterable[Result]) -> list[Result]:
    return sorted(results, key=_edges)


def grouped(results: Iterable[Result], *keys: str) -> dict[tuple[str, ...], list[Result]]:
    groups: dict[tuple[str, ...], list[Result]] = {}
    for result in results:
        groups.setdefault(tuple(result.name.entities.get(key, "") for key in keys), []).append(result)
    return groups


def select(results: Iterable[Result], suffix: str, **entities: str | None) -> list[Result]:
    return [result for result in results if result.name.matches(suffix, **entities)]


def sibling(results: Iterable[Result], result: Result, **changes: str | None) -> Result | None:
    """The result whose name differs from this one's by these entities, suffix or extension."""
    name = result.name.replace(**changes)
    return next((other for other in results if other.name == name), None)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _edges(result: Result) -> list[float]:
    sidecar = result.sidecar()
    if stated := sidecar.get("Band") or sidecar.get("FrequencyBand"):
        return list(stated)
    match = re.search(r"=([\d.]+)-([\d.]+)", str(sidecar["Settings"].get("bands")))
    return [float(edge) for edge in match.groups()] if match else []
