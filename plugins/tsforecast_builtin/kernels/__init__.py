"""Built-in kernels."""

from tsforecast.plugin import Choice

USUAL_KERNELS = Choice(
    [{"name": "rbf", "sigma": "tune"}, {"name": "polynomial", "degree": "tune"}, "linear"]
)
