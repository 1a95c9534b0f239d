"""Draws the manual's pictures, beside this file. Give names to draw only those."""

import io
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from PIL import Image

import bayesqq as qq

X = np.linspace(0, 1, 300)
GAPS = np.abs(X[:, None] - X)


def panels(*titles, height=2.4, **options):
    options = {"figsize": (8, height), "sharey": True, "layout": "constrained"} | options
    _, axes = plt.subplots(1, len(titles), **options)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize=10)
        ax.set_xlabel("x")
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def curves(correlation, count):
    root = np.linalg.cholesky(correlation + 1e-9 * np.eye(len(X)))
    return root @ np.random.default_rng(4).standard_normal((len(X), count))


def band(ax, predicted, truth, runs):
    ax.fill_between(X, predicted["lower"], predicted["upper"], alpha=0.3, linewidth=0, label="95% band")
    ax.plot(X, predicted["mean"], label="mean")
    ax.plot(X, truth, "k--", linewidth=1, label="truth")
    ax.plot(*runs, "k.")


def prediction():
    return qq.plots.prediction(qq.fit(qq.examples.zhou_cosines(seed=1).train, "y", seed=1))


def kernels():
    r = np.sqrt(3 * 60) * GAPS
    axes = panels("Gaussian, roughness 3", "Gaussian, roughness 60", "Matérn 3/2, roughness 60")
    for ax, kernel in zip(axes, [np.exp(-3 * GAPS**2), np.exp(-60 * GAPS**2), (1 + r) * np.exp(-r)], strict=True):
        ax.plot(X, curves(kernel, 3))
    return ax


def levels():
    first, other = curves(np.exp(-30 * GAPS**2), 2).T
    for ax, tau in zip(panels(r"$\tau = 0.95$", r"$\tau = 0$", r"$\tau = -0.95$"), [0.95, 0, -0.95], strict=True):
        ax.plot(X, first, label="level r")
        ax.plot(X, tau * first + np.sqrt(1 - tau**2) * other, label="level s")
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside right", frameon=False)
    return ax


def two_fits(fits, truth, runs, **at):
    axes = panels(*fits, height=2.8)
    for ax, fit in zip(axes, fits.values(), strict=True):
        band(ax, fit.predict(pd.DataFrame(at or {"x": X})), truth, runs)
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside right", frameon=False)
    return axes


def transform():
    def truth(x):
        return 70 * np.exp(-12 * (x - 0.85) ** 2)

    x = np.linspace(0, 1, 20)
    runs = {"x": x, "y": truth(x) * np.exp(np.random.default_rng(2).normal(0, 0.18, 20))}
    options = {"No transform": {}, "A learned power, and limits": {"transform": "power", "limits": (0, 100)}}
    fits = {title: qq.Model(runs, "y", noise="estimate", **own).sample(seed=1) for title, own in options.items()}
    axes = two_fits(fits, truth(X), runs.values())
    for ax in axes:
        ax.axhline(0, color="grey", linewidth=0.5)
    return ax


def warp():
    def truth(x):
        return np.sin(5 * np.log(x + 0.1))

    x = np.linspace(0, 1, 14) ** 1.5
    runs = {"x": x, "y": truth(x)}
    fits = {"The product model": qq.Model(runs, "y").sample(seed=1), "Adaptive": qq.fit(runs, "y", seed=1)}
    return two_fits(fits, truth(X), runs.values())[0]


def composite():
    x = np.linspace(0, 1, 60)
    y = 2 * np.sin(4 * x) + 0.15 * np.sin(50 * x + 3 * np.sin(11 * x))
    fit = qq.fit({"x": x, "y": y}, "y", transform="none", seed=1)
    parts = fit.predict_components({"x": X}).xs("mean", axis=1, level=1)
    axes = panels("Runs and prediction", *parts)
    axes[0].plot(X, fit.predict({"x": X})["mean"], x, y, "k.", markersize=3)
    for ax, name in zip(axes[1:], parts, strict=True):
        ax.plot(X, parts[name])
    return ax


def fits():
    example, grid = qq.examples.zhou_cosines(seed=1), pd.DataFrame({"x": X, "z": 2})
    model = example.model()
    for ax, method in zip(panels("MLE", "MAP", "Posterior"), [model.mle, model.map, model.sample], strict=True):
        predicted = method(seed=1).predict(grid)
        ends = predicted[["lower", "upper"]].sub(predicted["mean"], axis=0)
        ax.fill_between(X, ends["lower"], ends["upper"], alpha=0.3, linewidth=0, label="95% band")
        ax.plot(X, example.truth(grid) - predicted["mean"], "k", linewidth=1, label="true error")
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside right", frameon=False)
    return ax


def fidelity():
    def fine(load, width):
        return np.sin(6 * load) * (1 + width) + width**2

    ranges = {"load": (0, 1), "width": (0, 1)}
    runs = qq.designs.run_sheet(ranges, {"mesh": ["coarse", "fine"]}, runs={"coarse": 24, "fine": 6}, seed=1)
    y, is_fine = fine(runs["load"], runs["width"]), runs["mesh"] == "fine"
    runs["y"] = y.where(is_fine, 0.8 * y + 0.5 * runs["load"] - 0.3)
    fits = {
        "6 fine runs": qq.fit(runs[is_fine], "y", ignore="mesh", bounds=ranges, seed=1),
        "With 24 coarse runs": qq.fit(runs, "y", bounds=ranges, seed=1),
    }
    for ax in two_fits(fits, fine(X, 0.5), ([], []), load=X, width=0.5, mesh="fine"):
        ax.set_xlabel("load, at a width of 0.5")
    return ax


def designs():
    names = ["clustered", "sliced"]
    for ax, name in zip(panels(*names, height=3.2), names, strict=True):
        sheet = qq.designs.run_sheet({"x": (0, 1), "w": (0, 1)}, {"z": list("ABC")}, runs=24, design=name, seed=1)
        qq.plots.design(sheet, ax=ax)
    return ax


PICTURES = [prediction, kernels, levels, transform, warp, composite, fits, fidelity, designs]

if __name__ == "__main__":
    for draw in PICTURES:
        if draw.__name__ in sys.argv or len(sys.argv) == 1:
            draw().figure.savefig(stream := io.BytesIO(), dpi=110)
            image = Image.open(stream).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)  # a smaller file
            image.save(Path(__file__).with_name(f"{draw.__name__}.png"), optimize=True)
