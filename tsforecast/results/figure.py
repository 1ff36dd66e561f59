"""A Matplotlib figure that a notebook shows, though pyplot never saw it."""

import io
import sys
from typing import Any

from matplotlib.figure import Figure

from tsforecast._base.progress import in_notebook


class NotebookFigure(Figure):
    """Shown once: as the cell's value, by `display`, or else when the cell ends."""

    _was_shown = False

    def show_when_cell_ends(self) -> None:
        """As pyplot's figures are, so that one drawn in a loop appears, with any later changes."""
        if not in_notebook():
            return
        ipython = sys.modules["IPython"]
        events = ipython.get_ipython().events

        def show() -> None:
            events.unregister("post_execute", show)
            if not self._was_shown:
                ipython.display.display(self)

        events.register("post_execute", show)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, bytes]:
        # IPython always asks for this, whereas pyplot's own formatter would replace a `_repr_png_`.
        self._was_shown = True
        image = io.BytesIO()
        self.savefig(image, format="png")
        return {"image/png": image.getvalue()}
