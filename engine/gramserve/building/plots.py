"""Plots, for the commands that offer one. They need the `plot` extra."""

import contextlib
import importlib.util
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from gramserve.arrays import Floats
from gramserve.errors import BuildError

_FORMATS = (".png", ".svg", ".pdf")


def check_can_plot(path: Path) -> None:
    """Raise `BuildError`, before any work, if matplotlib is missing or the path will not do."""
    if importlib.util.find_spec("matplotlib") is None:
        raise BuildError("Plots need matplotlib: pip install 'gramserve[plot]', or matplotlib.")
    if path.suffix.lower() not in _FORMATS or not path.resolve().parent.is_dir():
        raise BuildError(f"Cannot plot to {path}. Name a {', '.join(_FORMATS)} file in a folder.")


@contextlib.contextmanager
def figure(path: Path, x_label: str, y_label: str) -> Iterator[Any]:
    """Yield the axes of a figure, and save it afterwards."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False, "svg.hashsalt": "gramserve"}):
        axes: Any = Figure(figsize=(9, 5.5), layout="constrained").subplots()
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.grid(alpha=0.3)
        yield axes
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,.10g}")
            axis.set_minor_formatter("")
        axes.figure.savefig(path, dpi=110)


def size_against_error(path: Path, models: Mapping[str, Mapping[str, Any]]) -> None:
    """Plot what `gramserve compare` measures."""
    with figure(path, "Bytes per n-gram", "Mean squared error of a sentence's log10 score") as axes:
        for number, (name, row) in enumerate(models.items()):
            style = {
                "color": f"C{number % 10}",
                "marker": "os^D"[number // 10 % 4],
                "linestyle": "",
            }
            axes.plot(row["bytes_per_ngram"], row["mse"], label=name, **style)
            axes.plot(row["bytes_per_ngram"], row["mse_shuffled"], fillstyle="none", **style)
        axes.set_yscale("symlog", linthresh=1e-4)
        axes.set_ylim(bottom=-2e-5)
        axes.set_title("Filled: the text. Hollow: its words shuffled.", fontsize=10)
        axes.figure.legend(loc="outside right upper", fontsize=8)


def learning_curve(path: Path, points: Sequence[tuple[int, Floats]]) -> None:
    """Plot each order's cross-entropy against the amount of text."""
    with figure(path, "Characters of training text", "Bits per character") as axes:
        amounts = [amount for amount, _ in points]
        for order, bits in enumerate(zip(*(bits for _, bits in points), strict=True), 1):
            axes.semilogx(amounts, bits, marker=".", label=f"order {order}")
        axes.figure.legend(loc="outside right upper", fontsize=8)
