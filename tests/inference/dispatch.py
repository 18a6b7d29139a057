"""Which GPUs have a kernel for an operation, from the table that PyTorch is built from."""

from functools import cache
from importlib.resources import files

import torch
import yaml

_ANY_DEVICE = "Composite"
_DEVICES = ("CUDA", "MPS") if torch.__version__ >= "2.13" else ("CUDA",)  # as the manual says


@cache
def _table():
    text = (files("torchgen") / "packaged/ATen/native/native_functions.yaml").read_text("utf-8")
    return {entry["func"].partition("(")[0]: entry for entry in yaml.safe_load(text)}


def _keys(name):
    entry = _table()[name]
    keys = {key.strip() for keys in entry.get("dispatch", {}) for key in keys.split(",")}
    keys |= {"CUDA"} if "ufunc_inner_loop" in entry else set()
    if "structured_delegate" in entry:
        return keys | _keys(entry["structured_delegate"])
    return keys or {_ANY_DEVICE}


@cache
def lacking(operation):
    keys = _keys(operation.name().partition("::")[2])
    if any(key.startswith(_ANY_DEVICE) for key in keys):
        return []
    return [device for device in _DEVICES if device not in keys]
