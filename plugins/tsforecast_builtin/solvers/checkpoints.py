"""Finds and loads Chronos checkpoints. Only their sizes and safetensors weights are read.

The libraries are optional, so they are imported by name: type checks then do not depend on them.
"""

import hashlib
import json
from functools import cache, lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from tsforecast.plugin import InputError

CHRONOS_2 = "Chronos2Model"
_BOLT = "ChronosBoltModelForForecasting"
_FILES = ("config.json", "model.safetensors")
# Other keys of a configuration can make transformers fetch and run code, or unpickle a file.
_CONFIG_KEYS = (
    *("chronos_config", "d_ff", "d_kv", "d_model", "decoder_start_token_id", "feed_forward_proj"),
    *("layer_norm_epsilon", "num_decoder_layers", "num_heads", "num_layers", "pad_token_id"),
    *("relative_attention_max_distance", "relative_attention_num_buckets", "rope_theta"),
    "vocab_size",
)


class Checkpoint(NamedTuple):
    folder: Path
    revision: str
    """The hub's commit, or the SHA-256 of a local folder's files."""
    architecture: str
    levels: tuple[float, ...]


def find_checkpoint(name: str, revision: str | None) -> Checkpoint:
    """Download it if need be. This does not import PyTorch."""
    if not all(find_spec(package) for package in ("chronos", "torch")):
        raise InputError(
            "The model chronos needs the extra of that name. In tsforecast's folder, run: "
            'pip install ".[chronos]"'
        )
    folder = Path(name).expanduser()
    is_local = folder.is_dir()
    folder = folder.resolve() if is_local else _downloaded(name, revision)
    try:
        config = json.loads((folder / "config.json").read_bytes())
        (architecture,) = config["architectures"]
        levels = tuple(config["chronos_config"].get("quantiles", ()))
        changed = tuple((folder / file).stat().st_mtime_ns for file in _FILES)
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{name} is not a Chronos checkpoint with config.json and model.safetensors "
            f"({type(error).__name__}: {error}). Pickled weights and adapters are never loaded."
        ) from None
    if architecture not in (CHRONOS_2, _BOLT):
        raise InputError(
            f"{name} is a {architecture}. Give a Chronos-2 or Chronos-Bolt checkpoint."
        )
    found = _checksum(folder, changed) if is_local else folder.name
    if is_local and revision not in (None, found):
        raise InputError(
            f"The files in {name} are not those of revision {revision}. Put those back, or run "
            "the study again without that revision."
        )
    return Checkpoint(folder, found, architecture, levels)


@cache
def _downloaded(name: str, revision: str | None) -> Path:
    download = import_module("huggingface_hub").hf_hub_download
    try:
        folder = Path(download(name, "config.json", revision=revision)).parent
        download(name, "model.safetensors", revision=folder.name)
    except Exception as error:  # the hub's client has no common base class for its errors
        at = f" at revision {revision}" if revision else ""
        raise InputError(
            f"The checkpoint {name}{at} is not a folder here, and cannot be downloaded "
            f"({type(error).__name__}). Check the name and the connection, or set checkpoint to a "
            "folder that holds its config.json and model.safetensors."
        ) from None
    return folder


@cache
def _checksum(folder: Path, changed: tuple[int, ...]) -> str:
    """`changed` has the files' times, so that the cache notices new files."""
    total = hashlib.sha256()
    for name in _FILES:
        with (folder / name).open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


@lru_cache(maxsize=2)  # bounds the memory of a search over checkpoints
def load_pipeline(checkpoint: Checkpoint, device: str) -> Any:
    """The library is never shown the folder, so that it cannot act on anything else in there."""
    chronos = import_module("chronos")
    if checkpoint.architecture == CHRONOS_2:
        network_class = chronos.Chronos2Model
        pipeline_class = chronos.Chronos2Pipeline
    else:
        network_class = chronos.chronos_bolt.ChronosBoltModelForForecasting
        pipeline_class = chronos.ChronosBoltPipeline
    given = json.loads((checkpoint.folder / "config.json").read_bytes())
    config = network_class.config_class(**{key: given[key] for key in _CONFIG_KEYS if key in given})
    weights = import_module("safetensors.torch").load_file(checkpoint.folder / "model.safetensors")
    import_module("transformers").logging.disable_progress_bar()
    network, report = network_class.from_pretrained(
        None, config=config, state_dict=weights, dtype="float32", output_loading_info=True
    )
    if report["missing_keys"]:  # the library would fill them with random numbers
        raise InputError(f"The weights in {checkpoint.folder} are incomplete. Get them again.")
    # In bfloat16, PyTorch would copy a layer's weights for each row of a transposed input.
    for layer in network.modules():
        if isinstance(layer, import_module("torch.nn").Linear):
            layer.register_forward_pre_hook(lambda _, inputs: inputs[0].contiguous())
    return pipeline_class(network.to(device))


def check_device(device: str) -> None:
    if device == "cpu":
        return
    try:
        import_module("torch").zeros(1, device=device).item()
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"PyTorch cannot use the device {device} ({reason}). Try cpu.") from None
