"""A time by which some work must end."""

import math
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Deadline:
    end: float = math.inf
    """By `time.monotonic`. The default never comes."""

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    def left(self) -> float | None:
        """The seconds until then, or None if it never comes."""
        return None if self.end == math.inf else max(self.end - time.monotonic(), 0.0)

    def has_passed(self) -> bool:
        return time.monotonic() >= self.end

    def share(self, fraction: float) -> "Deadline":
        """The deadline for work that may take this fraction of the time left."""
        left = self.left()
        return self if left is None else Deadline.after(fraction * left)
