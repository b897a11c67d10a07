"""Charts as image files. They never touch pyplot, so no window opens and no display is needed."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import rc_context, rcParamsDefault
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from bassopt.display.axes import PANEL, Draw

# Text stays text in an SVG, where the reader's fonts cover any script. The salt makes the bytes repeatable.
_SETTINGS: Any = {key: value for key, value in rcParamsDefault.items() if not key.startswith("backend")} | {
    "svg.fonttype": "none",
    "svg.hashsalt": "bassopt",
}


@dataclass(frozen=True)
class Chart:
    """What `draw(ax)` puts on one pair of axes, and a `caption` that also stands for it in a screen reader."""

    draw: Draw
    caption: str = ""


def png(*charts: Draw, columns: int = 3) -> bytes:
    """The charts side by side in one picture, in rows of so many."""
    return _render(charts, min(columns, len(charts)), format="png", dpi=130, metadata={"Software": None})


def svg(chart: Draw) -> bytes:
    return _render([chart], 1, format="svg", metadata={"Date": None, "Creator": None})


def _render(charts: Sequence[Draw], columns: int, **options: Any) -> bytes:
    rows, image = math.ceil(len(charts) / columns), io.BytesIO()
    with rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(PANEL[0] * columns, PANEL[1] * rows))
        for place, draw in enumerate(charts, 1):
            draw(figure.add_subplot(rows, columns, place))
        # Laying out once, with no engine left for savefig to run again, halves the time.
        TightLayoutEngine(pad=0.5, w_pad=1.5, h_pad=1.5).execute(figure)
        figure.savefig(image, **options)
    return image.getvalue()
