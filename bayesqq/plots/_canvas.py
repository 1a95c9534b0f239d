"""Axes, colours and labels that stay legible with many levels and long names."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from bayesqq._errors import InputError

MOST_OVERLAID = 4  # more levels than this get a panel each
_OURS: dict[str, Any] = {"layout": "constrained", "gid": "bayesqq"}  # only a figure that was made here may be resized


class Panels(np.ndarray):
    """An array of axes that, like a single one, knows its figure."""

    @property
    def figure(self) -> Any:
        return self.flat[0].figure


def one_panel(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"This plot has one panel, so ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax or plt.subplots(figsize=size, **_OURS)[1]


def panels(ax: Any, count: int, width: float = 2.6, **sharing: Any) -> list[Axes]:
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) < count:
            raise InputError(f"This plot has {count} panels, and ax has {len(given)}. Pass more axes, or plot less.")
        return given[:count]
    if count == 1:
        return [one_panel(None)]
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    _, grid = plt.subplots(
        rows, columns, figsize=(0.6 + width * columns, 0.4 + min(width - 0.1, 3.2) * rows), **_OURS, **sharing
    )
    for spare in grid.flat[count:]:
        spare.remove()
    for panel in grid.flat[:count]:
        panel.tick_params(labelbottom=True)
    return list(grid.flat[:count])


def returned(axes: Sequence[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes, dtype=object).view(Panels)


def text(name: Any, width: int = 28, lines: int = 3) -> str:
    """Wrapped, and never read as mathematics. A name that is still too long loses its middle, not its end."""
    wrapped = textwrap.wrap(str(name), width) or [""]
    if len(wrapped) > lines:
        whole, half = " ".join(str(name).split()), width * lines // 2 - 1
        short = f"{whole[:half]}…{whole[-half:]}"
        wrapped = [short[k : k + width] for k in range(0, len(short), width)]
    return "\n".join(wrapped).replace("$", r"\$")


def colours(count: int) -> list[Any]:
    if count <= 10:
        return [f"C{k}" for k in range(count)]
    return list(plt.get_cmap("turbo")(np.linspace(0.04, 0.96, count)))


def level_ticks(axis: Any, labels: Iterable[Any]) -> None:
    names = [text(label, 26, 1) for label in labels]
    size = float(np.clip(160 / len(names), 4, 9))
    is_crowded = axis.axis_name == "x" and sum(len(name) + 1 for name in names) > 26
    slant = {"rotation": 45 if len(names) <= 6 else 90, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    has_room = any(map(_is_slanted, _row_of(axis.axes)))
    axis.set_ticks(range(len(names)), names, fontsize=size, **(slant if is_crowded else {}))
    if is_crowded and not has_room:
        _make_room(axis.figure, 0, max(_inches(label)[1] for label in axis.get_ticklabels()))


def legend(ax: Axes, handles: Sequence[Any], labels: Iterable[Any], title: str | None = None) -> None:
    """Beside the axes, where it hides nothing."""
    names = [" " + text(label, 24, 2) for label in labels]  # the space keeps a name that starts with _
    style = {"title": title and text(title, 24), "frameon": False, "fontsize": "small", "ncols": 1 + len(names) // 17}
    figure: Any = ax.figure
    if _is_ours(figure) and len(figure.axes) > 1:
        width, height = _inches(figure.legend(handles, names, loc="outside right upper", **style))
        _make_room(figure, width, height + 0.3 - figure.get_figheight())
    else:
        width, height = _inches(ax.legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), **style))
        _make_room(figure, width - 1, height - 3.3)


def footnote(ax: Axes, note: str) -> None:
    """Under the figure, or under the axes if the figure is the user's."""
    figure: Any = ax.figure
    style: dict[str, Any] = {"fontsize": "x-small", "color": "0.35"}
    if note and _is_ours(figure):
        label = figure.supxlabel(text(note, int(17 * figure.get_figwidth()), 5), **style)
        _make_room(figure, 0, _inches(label)[1])
    elif note:
        ax.annotate(text(note, 60, 5), (0, 0), (0, -4), ax.xaxis.label, "offset points", ha="center", va="top", **style)


def intervals(ax: Axes, place: Any, table: Any, *, horizontal: bool = False, **style: Any) -> Any:
    """Dots at a table's `mean`, on lines from `lower` to `upper`."""
    line_style = {key: value for key, value in style.items() if key in ("color", "alpha")}
    (ax.hlines if horizontal else ax.vlines)(place, table["lower"], table["upper"], linewidth=1.2, **line_style)
    x, y = (table["mean"], place) if horizontal else (place, table["mean"])
    style.setdefault("markersize", 4)
    return ax.plot(x, y, "o", **style)[0]


def band(ax: Axes, x: Any, table: Any, colour: Any) -> Any:
    ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.2, linewidth=0)
    return ax.plot(x, table["mean"], color=colour)[0]


def _is_ours(figure: Any) -> bool:
    return bool(figure.get_gid() == _OURS["gid"])


def _row_of(ax: Any) -> list[Axes]:
    return [other for other in ax.figure.axes if other.get_position().y0 == ax.get_position().y0]


def _is_slanted(ax: Axes) -> bool:
    return any(label.get_rotation() for label in ax.get_xticklabels())


def _inches(artist: Any) -> Any:
    return artist.get_window_extent().size / artist.figure.dpi


def _make_room(figure: Any, width: float, height: float) -> None:
    """Labels take their room from the panels, unless the figure grows."""
    if _is_ours(figure):
        figure.set_size_inches(figure.get_size_inches() + np.clip([width, height], 0, None))
