"""Draws that were keyed by position."""

import numpy as np

from bayesqq._model.components.fine_scale import FineScale
from bayesqq._model.draws import Draws
from bayesqq._model.problem import Problem
from bayesqq._plain import Arrays


def draws(old: Arrays, problem: Problem) -> Draws:
    nothing = old["variance"][:, :0]
    new = {"beta": old["beta"], "noise_variance": old["noise"], "transform": old.get("transform", nothing)}
    new |= {f"correlation_{k + 1}": old[f"correlation_{k}"] for k in range(len(problem.terms))}
    for c, component in enumerate(problem.components):
        new |= {f"{name}{component.suffix}": old[name][:, c] for name in ("variance", "roughness")}
        if problem.specification.kernel.power is None:
            new[f"power{component.suffix * problem.structure.is_separate}"] = old["power"][:, c]
        if isinstance(component, FineScale):
            new |= {name: old[name] for name in ("warp", "main_share", "fine_correlation")}
            ends = np.cumsum([len(problem.terms[k].cells) for k in component.scaled_terms], dtype=int)
            scales = zip(component.scaled_terms, np.split(old["level_scale"], ends, axis=1), strict=False)
            new |= {f"level_scale_{k + 1}": scale for k, scale in scales}
    return Draws(new | ({"nugget_variance": old["detail"]} if problem.specification.nugget else {}))
