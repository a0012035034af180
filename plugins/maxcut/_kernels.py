"""The compiled loop of the local search."""

from lrsdp.toolkit.arrays import Floats, Integers
from lrsdp.toolkit.kernels import kernel


@kernel()
def flip(
    pointers: Integers,
    columns: Integers,
    weights: Floats,
    signs: Floats,
    fields: Floats,
    thresholds: Floats,
    offsets: Integers,
    temperatures: Floats,
    stops_at_rest: bool,
) -> None:
    """One sweep per temperature: flip each node that loses less than the temperature times its threshold.

    `fields` is W s, and is kept up to date.
    """
    for sweep in range(len(temperatures)):
        temperature, limits, at_rest = temperatures[sweep], thresholds[offsets[sweep] :], stops_at_rest
        for i in range(len(signs)):
            if signs[i] * fields[i] + temperature * limits[i] > 0:
                signs[i], at_rest = -signs[i], False
                change = 2 * signs[i]
                for p in range(pointers[i], pointers[i + 1]):
                    fields[columns[p]] += change * weights[p]
        if at_rest:
            return
