"""Amazon's pretrained Chronos-2 and Chronos-Bolt. PyTorch is imported only to forecast."""

import math
import threading
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from tsforecast.plugin import (
    Choice,
    Fitted,
    Floats,
    Series,
    Suggestions,
    Window,
    ZeroShotModel,
    param,
)
from tsforecast_builtin.models.ignored import note_ignored_covariates
from tsforecast_builtin.solvers.checkpoints import (
    CHRONOS_2,
    Checkpoint,
    check_device,
    find_checkpoint,
    load_pipeline,
)

_DEFAULT_CHECKPOINT = "amazon/chronos-2"
_GROUP_VARIATES = 100  # targets and covariates that learn from each other, as in the paper
_PATCH = 16  # values in one of the network's tokens
_TOKEN_SECONDS = {"float32": 0.003, "bfloat16": 0.0019}  # of Chronos-2, on one AMD EPYC core
_LONGEST_STEP = 1024  # values that Chronos-2 forecasts at once
_UNROLLED_PATHS = 9  # that it follows beyond those

_loading = threading.Lock()


class Chronos(ZeroShotModel):
    """Amazon's pretrained Chronos-2, or Chronos-Bolt. It needs the extra `chronos`."""

    name = "chronos"
    libraries = ("chronos", "torch")
    thread_safe = True
    panel_settings: ClassVar[Mapping[str, Any]] = {"cross_learning": True}
    quick_settings: ClassVar[Mapping[str, Any]] = {"backtest_precision": "bfloat16"}

    checkpoint: str = param(
        _DEFAULT_CHECKPOINT, "A name on the Hugging Face Hub, or a local folder.", min_length=1
    )
    revision: str | dict[str, str] | None = param(
        None, "The hub's commit or the folder's checksum, or one by checkpoint. A study records it."
    )
    context_length: int = param(
        8192,
        "How many of the latest values it sees, up to the checkpoint's limit.",
        ge=1,
        search=Choice([128, 512, 2048, 8192]),
    )
    cross_learning: bool = param(
        False, "Let series see each other up to the origin.", search=Choice([False, True])
    )
    device: str = param("cpu", "Where PyTorch runs it, such as cuda or mps.")
    precision: Literal["float32", "bfloat16"] = param(
        "float32", "bfloat16 is faster, and used only on a device that has it."
    )
    backtest_precision: Literal["float32", "bfloat16"] | None = param(
        None, "The same for backtests alone. Default: precision."
    )

    @model_validator(mode="after")
    def _groups_are_untransformed(self) -> Self:
        if self.cross_learning and self.transforms:
            raise ValueError("cross_learning takes no transforms. Leave out one or the other")
        return self

    @classmethod
    def suggest(cls, history: Series, written: Mapping[str, Any]) -> Suggestions:
        """Fetch the checkpoints before the search, and hold every fit to their revisions."""
        for device in _options(written.get("device", "cpu")):
            check_device(device)
        names = _options(written.get("checkpoint", _DEFAULT_CHECKPOINT))
        given = _options(written.get("revision"))[0]
        revisions = {name: _find(name, given).revision for name in names}
        return Suggestions({"revision": revisions if len(names) > 1 else revisions[names[0]]})

    def settle(self, series: Series, horizon: int) -> Self:
        settled = super().settle(series, horizon)
        return settled.model_copy(update={"precision": self.backtest_precision or self.precision})

    def fit(self, series: Series, horizon: int) -> Fitted:
        checkpoint = self._checkpoint()
        covariates = self.covariates and checkpoint.architecture == CHRONOS_2
        if not covariates:
            note_ignored_covariates(self.name, series)
        settings = {
            "revision": checkpoint.revision,
            "covariates": covariates,
            "cross_learning": self.cross_learning and checkpoint.architecture == CHRONOS_2,
        }
        return ZeroShotModel.fit(self.model_copy(update=settings), series, horizon)

    def levels(self) -> Sequence[float]:
        return self._checkpoint().levels

    def group_size(self, window: Window) -> int:
        return max(_GROUP_VARIATES // window.variates, 1) if self.cross_learning else 1

    def estimated_seconds(self, window: Window, horizon: int) -> float:
        tokens = math.ceil(len(window.values) / _PATCH) + 1
        tokens += math.ceil(min(horizon, _LONGEST_STEP) / _PATCH)
        passes = 1 + _UNROLLED_PATHS * ((horizon - 1) // _LONGEST_STEP)
        return _TOKEN_SECONDS[self.precision] * window.variates * tokens * passes

    def predict(self, windows: Sequence[Window], horizon: int) -> Floats:
        checkpoint = self._checkpoint()
        with _loading:
            pipeline = load_pipeline(checkpoint, self.device)
        torch = import_module("torch")
        # The cores each take a batch, so their number changes no sum's rounding.
        torch.set_num_threads(1)
        # The network has single precision, in which a high level would swamp small changes.
        centres = np.array([np.nanmean(each.values) for each in windows])
        spreads = np.array([np.nanstd(each.values) or 1 for each in windows])
        targets = [(w.values - c) / s for w, c, s in zip(windows, centres, spreads, strict=True)]
        kind = pipeline.model.device.type
        # A processor that has to emulate bfloat16 is many times slower in it.
        has_bfloat16 = kind != "cpu" or torch.cpu.get_capabilities().get("avx512_bf16", False)
        is_halved = self.precision == "bfloat16" and has_bfloat16
        with torch.autocast(kind, torch.bfloat16, enabled=is_halved, cache_enabled=False):
            if checkpoint.architecture == CHRONOS_2:
                inputs = [_inputs(*pair) for pair in zip(targets, windows, strict=True)]
                each = pipeline.predict(
                    inputs,
                    horizon,
                    batch_size=len(windows) * windows[0].variates,
                    cross_learning=self.group_size(windows[0]) > 1,
                )
                quantiles = torch.cat(each)
            else:
                quantiles = pipeline.predict([torch.tensor(each) for each in targets], horizon)
        return np.asarray(quantiles.numpy() * spreads[:, None, None] + centres[:, None, None])

    def _checkpoint(self) -> Checkpoint:
        return _find(self.checkpoint, self.revision)


def _find(name: str, revision: str | Mapping[str, str] | None) -> Checkpoint:
    return find_checkpoint(name, revision.get(name) if isinstance(revision, Mapping) else revision)


def _options(written: Any) -> list[Any]:
    """The values that a setting may take in a search."""
    is_choice = isinstance(written, Mapping) and "choice" in written
    return list(written["choice"]) if is_choice else [written]


def _inputs(target: Floats, window: Window) -> dict[str, Any]:
    length = len(target)
    known = {name: _standardised(each, length) for name, each in window.known.items()}
    past = {name: _standardised(each, length) for name, each in window.past.items()}
    return {
        "target": target,
        "past_covariates": past | {name: each[:length] for name, each in known.items()},
        "future_covariates": {name: each[length:] for name, each in known.items()},
    }


def _standardised(covariate: NDArray[Any], length: int) -> NDArray[Any]:
    """By its first `length` values. If they never change they show no effect, so it becomes 0."""
    if covariate.dtype.kind == "U":
        return covariate
    seen = covariate[:length]
    spread = seen.std() if np.ptp(seen) else np.inf
    return np.asarray((covariate - seen.mean()) / spread)
