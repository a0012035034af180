"""Tables, summaries and the plot of a comparison with peers."""

import math
from pathlib import Path
from typing import Any

from harness import geometric_mean, print_header, print_row

Table = dict[str, dict[str, dict[str, Any]]]  # problem, then solver


def print_table_header(suite: str, solvers: list[str]) -> None:
    print(f"\n### {suite}\n")
    print_header("problem", *solvers)


def print_table_row(name: str, row: dict[str, dict[str, Any]]) -> None:
    """Each cell is seconds / peak MB / error, and the fastest is bold."""
    fastest = min(outcome["seconds"] for outcome in row.values() if "error" in outcome)
    print_row(name, *(_cell(outcome, fastest) for outcome in row.values()))


def _cell(outcome: dict[str, Any], fastest: float) -> str:
    if "error" not in outcome:
        return f"timeout at {outcome['seconds']:g}" if outcome["status"] == "timeout" else outcome["status"]
    seconds = (
        f"**{outcome['seconds']:.3g}**" if outcome["seconds"] == fastest else f"{outcome['seconds']:.3g}"
    )
    remark = (
        "†"
        if outcome.get("own_error")
        else ""
        if outcome["status"] in ("optimal", "finished")
        else f" {outcome['status']}"
    )
    return f"{seconds} / {outcome['megabytes']:.0f} / {outcome['error']:.0e}{remark}"


def print_summary(table: Table) -> None:
    """A timeout counts as its limit, so a ratio that includes one is a lower bound."""
    solvers = list(next(iter(table.values()), []))
    ours = [solver for solver in solvers if solver.startswith("lrsdp")]
    rivals = [[solver] for solver in solvers if solver not in ours]
    rivals += [pair for pair in (["Mixing", "LoRADS"], ["CSDP", "SDPA"]) if set(pair) <= set(solvers)]
    print()
    print_header(
        "ours",
        "against",
        "geometric mean of speed-ups",
        "our total, s",
        "their total, s",
        "their timeouts",
        "their wins",
    )
    for own in ours:
        for group in rivals:
            rows = [
                row for row in table.values() if all("seconds" in row[solver] for solver in [own, *group])
            ]
            if not rows:
                continue
            theirs = [
                min((row[solver] for solver in group), key=lambda outcome: outcome["seconds"]) for row in rows
            ]
            pairs = [(row[own]["seconds"], other["seconds"]) for row, other in zip(rows, theirs, strict=True)]
            print_row(
                own,
                group[0] if len(group) == 1 else "the faster of " + " and ".join(group),
                geometric_mean(max(other, 1e-3) / mine for mine, other in pairs),
                sum(mine for mine, _ in pairs),
                sum(other for _, other in pairs),
                sum(other["status"] == "timeout" for other in theirs),
                f"{sum(other < mine for mine, other in pairs)} of {len(pairs)}",
            )


def plot(tables: dict[str, Table], path: Path) -> None:
    from matplotlib.figure import Figure

    tables = {suite: table for suite, table in tables.items() if table}
    heights = [len(table) + 3 for table in tables.values()]
    figure = Figure(figsize=(11, 0.17 * sum(heights) + 1), layout="constrained")
    grid = figure.subplots(len(tables), 3, sharey="row", squeeze=False, height_ratios=heights)
    colours: dict[str, str] = {}
    for axes, (suite, table) in zip(grid, tables.items(), strict=True):
        for panel, quantity in zip(axes, ("seconds", "megabytes", "error"), strict=True):
            for solver in next(iter(table.values())):
                colour = colours.setdefault(solver, f"C{len(colours)}")
                for status, marker in ((False, "o"), (True, ">")):
                    points = [
                        (max(row[solver][quantity], 1e-12 if quantity == "error" else 1e-3), y)
                        for y, row in enumerate(table.values())
                        if quantity in row[solver] and (row[solver]["status"] == "timeout") == status
                    ]
                    label = solver if not status and quantity == "error" else None
                    panel.plot(
                        [x for x, _ in points],
                        [y for _, y in points],
                        marker,
                        color=colour,
                        markersize=4,
                        label=label,
                    )
            panel.set_xscale("log")
            low, high = map(math.log10, panel.dataLim.intervalx)
            panel.set_xlim(10 ** math.floor(low) / 1.2, 10 ** math.ceil(high) * 1.2)
            panel.set_title(f"{suite.replace('_', ' ')}: {quantity}", fontsize=9)
            panel.tick_params(labelsize=7)
            panel.grid(alpha=0.3)
        axes[0].set(yticks=range(len(table)), yticklabels=list(table), ylim=(len(table) - 0.5, -0.5))
        axes[2].legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=90)
