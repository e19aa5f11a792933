"""The families' compiled marginal likelihoods as one differentiable PyTensor operation."""

from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from ...._support import Floats, loaded_source_key
from ....likelihoods import ANY_EVENT, FAMILIES, normal_scales

_KERNELS = {family.name: family.marginal for family in (*FAMILIES, ANY_EVENT)}


class LogMarginal(Op):
    """(rows, μ, σ) -> each control's log ∫ L(τ) f(τ | μ, σ) dτ, and its two derivatives."""

    __props__ = ("family", "df")

    def __init__(self, family: str, df: float) -> None:
        self.family = family
        self.df = df

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(x) for x in inputs]
        return Apply(self, tensors, [pt.dvector() for _ in range(3)])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        for storage, values in zip(output_storage, self.evaluator()(*inputs), strict=True):
            storage[0] = values

    def L_op(
        self, inputs: Sequence[Any], outputs: Sequence[Any], output_grads: Sequence[Any]
    ) -> list[Any]:
        weight = output_grads[0]
        return [grad_not_implemented(self, 0, inputs[0]), weight * outputs[1], weight * outputs[2]]

    if hasattr(Op, "pullback"):  # PyTensor 3's name for it
        pullback: Any = L_op
        del L_op

    def evaluator(self) -> Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]:
        marginal = _KERNELS[self.family]
        scales, shares = normal_scales(self.df)

        def evaluate(rows: Floats, mu: Floats, sigma: Floats) -> tuple[Floats, Floats, Floats]:
            # Copies have the one array type that the cached kernel was compiled for.
            out = marginal(
                rows.copy(),
                mu.copy().reshape(-1, 1),
                np.minimum(sigma, 1e6).reshape(-1, 1),
                scales.copy(),
                shares.copy(),
            )
            return out[0, :, 0], out[1, :, 0], out[2, :, 0]

        return evaluate


def _compile_with_key(op: LogMarginal, **_: Any) -> tuple[Any, str | None]:
    """With a key PyTensor keeps the compiled model on disk. The key changes with our source."""
    source = loaded_source_key()
    key = source and sha256(f"{op.family} {op.df} {source}".encode()).hexdigest()
    return numba.njit(op.evaluator()), key


try:
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
except ImportError:  # It is private. Without a key, graphs are compiled in each process.
    numba_funcify.register(LogMarginal)(lambda op, **_: _compile_with_key(op)[0])
else:
    register_funcify_and_cache_key(LogMarginal)(_compile_with_key)
