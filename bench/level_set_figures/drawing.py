"""One figure: a colour for each oracle or baseline, a line style for each level rule."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from bench.level_set_figures.curves import Curve

COLOURS = {
    "newton": "#0072B2",
    "svrg": "#D55E00",
    "mirror-prox": "#009E73",
    "Lan and Zhou": "#000000",
    "Yu, Neely and Wei": "#CC79A7",
}
LINE_STYLES = {"bracket": "-", "paper": "--", None: ":"}
# The listed optima have nine decimals, so smaller errors are not resolved.
FLOOR = 1e-9


def draw(curves: Sequence[Curve], title: str, path: Path) -> None:
    figure = Figure(figsize=(8.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for curve in curves:
        axes.plot(
            curve.passes,
            curve.errors.clip(min=FLOOR),
            LINE_STYLES[curve.step],
            color=COLOURS[curve.family],
            label=curve.name,
            marker="o",
            markersize=4,
            markevery=[-1],
        )
    # On the paper's linear axis, a curve of ten passes would hide in the frame.
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set_xlim(left=0)
    axes.set(yscale="log", title=title, xlabel="Passes over the data")
    axes.set_ylabel(r"$\mathcal{P}(f^*; x) = \max\{f_0(x) - f^*,\ f_1(x) - r_1\}$")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)
