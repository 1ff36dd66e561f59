"""Built-in kernels."""

from tsforecast.plugin import Choice

# The search range that `kernel: tune` stands for.
USUAL_KERNELS = Choice(
    [{"name": "rbf", "sigma": "tune"}, {"name": "polynomial", "degree": "tune"}, "linear"]
)
