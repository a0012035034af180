"""A dataclass as named plain arrays, and back. The class decides what is built, never the file."""

import json
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import scipy.sparse as sp

Arrays = dict[str, Any]
_SPARSE_PARTS = ("data", "indices", "indptr", "shape")
_SCALAR_KINDS: dict[Any, str] = {bool: "b", int: "iu", float: "fiu", str: "U"}


def flattened(record: Any, prefix: str = "") -> Arrays:
    """One or several arrays for each field that is not None, under the field's name."""
    arrays, hints = Arrays(), get_type_hints(type(record))
    for field in fields(record):
        name, value = prefix + field.name, getattr(record, field.name)
        if value is None:
            continue
        if is_dataclass(value):
            arrays |= flattened(value, f"{name}.")
        elif step := _listed_class(hints[field.name]):
            arrays |= {f"{name}.{f.name}": [getattr(item, f.name) for item in value] for f in fields(step)}
        elif sp.issparse(value):
            matrix = sp.csr_array(value)
            arrays |= {f"{name}.{part}": getattr(matrix, part) for part in _SPARSE_PARTS}
        elif isinstance(value, list) and value and all(isinstance(item, np.ndarray) for item in value):
            arrays |= _packed(name, value)
        elif isinstance(value, list):
            arrays |= _labels(name, value)
        else:
            arrays[name] = np.asarray(value.value if isinstance(value, Enum) else value)
            if arrays[name].dtype.hasobject:
                raise ValueError(f"{name} is a {type(value).__name__}, which has no form as plain arrays")
    return arrays


def restored(kind: Any, arrays: Arrays, prefix: str = "") -> Any:
    """Fields that the arrays lack take their defaults. Damage raises KeyError, ValueError or TypeError."""
    values, hints = dict[str, Any](), get_type_hints(kind)
    for field in fields(kind):
        name, hint = prefix + field.name, hints[field.name]
        inner = next((option for option in (hint, *get_args(hint)) if is_dataclass(option)), None)
        if step := _listed_class(hint):
            columns = {
                f.name: arrays[key].tolist() for f in fields(step) if (key := f"{name}.{f.name}") in arrays
            }
            rows = zip(*columns.values(), strict=True)
            values[field.name] = [step(**dict(zip(columns, row, strict=True))) for row in rows]
        elif inner and any(key.startswith(f"{name}.") for key in arrays):
            values[field.name] = restored(inner, arrays, f"{name}.")
        elif (value := _value(name, hint, arrays)) is not None:
            values[field.name] = value
        elif field.default is MISSING and type(None) in get_args(hint):
            values[field.name] = None
    return kind(**values)


def _listed_class(hint: Any) -> Any:
    return get_args(hint)[0] if get_origin(hint) is list and is_dataclass(get_args(hint)[0]) else None


def _value(name: str, hint: Any, arrays: Arrays) -> Any:
    if f"{name}.shapes" in arrays:
        return _unpacked(name, arrays)
    if f"{name}.indptr" in arrays:
        *parts, shape = (arrays[f"{name}.{part}"] for part in _SPARSE_PARTS)
        matrix = sp.csr_array(tuple(parts), shape=tuple(shape))
        matrix.check_format(full_check=True)
        return matrix
    if f"{name}.integers" in arrays:
        return arrays[f"{name}.integers"].tolist()
    if f"{name}.json" in arrays:
        return [_from_json(item) for item in json.loads(arrays[f"{name}.json"].tobytes())]
    if (array := arrays.get(name)) is None:
        return None
    if isinstance(hint, type) and issubclass(hint, Enum):
        return hint(array.item())
    if hint in _SCALAR_KINDS and (array.ndim or array.dtype.kind not in _SCALAR_KINDS[hint]):
        raise TypeError(f"{name} is not one {hint.__name__}")
    if get_origin(hint) is tuple and set(get_args(hint)) == {float}:
        if array.shape != (len(get_args(hint)),) or array.dtype.kind != "f":
            raise TypeError(f"{name} is not {len(get_args(hint))} numbers")
        return tuple(array.tolist())
    return array if array.ndim else array.item()


def _packed(name: str, blocks: list[Any]) -> Arrays:
    """All real blocks in one array and all complex ones in another, with (rows, columns) each."""
    is_complex = [np.iscomplexobj(block) for block in blocks]
    shapes = [block.shape if block.ndim == 2 else (len(block), -1) for block in blocks]
    real = [block.ravel() for block in blocks if not np.iscomplexobj(block)]
    arrays = {f"{name}.values": np.concatenate([np.zeros(0), *real]), f"{name}.shapes": shapes}
    if any(is_complex):
        values = np.concatenate([block.ravel() for block in blocks if np.iscomplexobj(block)])
        arrays |= {f"{name}.complex_values": values, f"{name}.is_complex": is_complex}
    return arrays


def _unpacked(name: str, arrays: Arrays) -> list[Any]:
    shapes = arrays[f"{name}.shapes"]
    is_complex = arrays.get(f"{name}.is_complex", np.zeros(len(shapes))).astype(bool)
    sizes, parts = np.abs(shapes).prod(axis=1), {}
    for flag in set(is_complex.tolist()):
        values = arrays[f"{name}.{'complex_values' if flag else 'values'}"]
        parts[flag] = iter(np.split(values, np.cumsum(sizes[is_complex == flag])[:-1]))
    return [
        next(parts[flag]).reshape(shape if shape[1] >= 0 else shape[:1]).copy()
        for flag, shape in zip(is_complex.tolist(), shapes, strict=True)
    ]


def _labels(name: str, labels: list[Any]) -> Arrays:
    if all(type(label) is int and abs(label) < 2**63 for label in labels):
        return {f"{name}.integers": np.array(labels, dtype=np.int64)}
    text = json.dumps([_to_json(label, name) for label in labels])
    return {f"{name}.json": np.frombuffer(text.encode("ascii"), dtype=np.uint8)}


def _to_json(label: Any, name: str) -> Any:
    if isinstance(label, np.number | np.bool_ | np.str_):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple):
        return [_to_json(part, name) for part in label]
    if isinstance(label, frozenset):
        return {"frozenset": [_to_json(part, name) for part in label]}
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    raise ValueError(
        f"{name} holds {label!r}, a {type(label).__name__}. Only numbers, strings, bytes, and tuples and "
        "frozensets of them can be saved; relabel the nodes, or pickle the result"
    )


def _from_json(item: Any) -> Any:
    if isinstance(item, list):
        return tuple(map(_from_json, item))
    if isinstance(item, dict):
        return bytes.fromhex(item["bytes"]) if "bytes" in item else frozenset(_from_json(item["frozenset"]))
    return item
