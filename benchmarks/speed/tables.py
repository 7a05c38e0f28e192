"""The measurements as Markdown."""

from pathlib import Path

import numpy as np
import pandas as pd

PARTS = ["start and files", "set-up", "bound", "schedule", "finish"]


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * len(table.columns), *table.to_numpy().tolist()]
    return "\n".join(
        "| " + " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in row) + " |" for row in rows
    )


def report(runs: pd.DataFrame, reference: Path) -> str:
    runs = runs.astype({"cost": float, "lower_bound": float})
    runs["reached"] = (runs["cost"] - runs["lower_bound"]) / runs["cost"].abs()
    runs["family"] = runs["case"].str.split("/").str[0]
    sections = []
    for suite, rows in runs.groupby("suite", sort=False):
        layouts = {"peer": _against_peer, "tight": _against_peer, "pglib": _by_family}
        tables = layouts.get(str(suite), _each)(rows)
        sections.append(f"## {suite}\n\n" + "\n\n".join(map(markdown, tables)))
    if reference.exists():
        ours = runs[runs["method"] != "egret"].merge(
            pd.read_csv(reference), on="case", suffixes=("", "_known")
        )
        slack = 1e-6 * ours["best_cost"].abs()
        wrong = (ours["lower_bound"] > ours["best_cost"] + slack) | (
            ours["cost"] < ours["lower_bound_known"] - slack
        )
        sections.append(
            f"{wrong.sum()} of {len(ours)} runs contradict {reference.name}: {list(ours['case'][wrong])}"
        )
    return "\n\n".join(sections)


def _percent(gaps: pd.Series) -> pd.Series:
    return gaps.map(lambda gap: "no schedule" if np.isnan(gap) else f"{gap:.3%}")


def _each(rows: pd.DataFrame) -> list[pd.DataFrame]:
    figures = {"asked": _percent(rows["gap"]), "reached": _percent(rows["reached"]), "s": rows["seconds"]}
    cost = rows["cost"].map("{:,.0f}".format)
    return [rows[["case", "method"]].assign(**figures, MB=rows["megabytes"].round().astype(int), cost=cost)]


def _by_family(rows: pd.DataFrame) -> list[pd.DataFrame]:
    groups = rows.groupby("family", sort=False)
    table = {
        "asked": _percent(groups["gap"].first()),
        "reached it": groups["status"].agg(lambda status: f"{(status == 'optimal').sum()} of {len(status)}"),
        "median s": groups["seconds"].median(),
        "longest s": groups["seconds"].max(),
        "peak MB": groups["megabytes"].max().round().astype(int),
    }
    return [pd.DataFrame(table).reset_index(), groups[PARTS].median().reset_index()]


def _against_peer(rows: pd.DataFrame) -> list[pd.DataFrame]:
    ours, peer = (rows[rows["method"] == method] for method in ("auto", "egret"))
    both = ours.merge(peer, on=["family", "case", "gap"], suffixes=("", "_peer"))
    both["ratio"] = both["seconds_peer"] / both["seconds"]
    both["ours_short"] = both["status"] != "optimal"
    both["peer_short"] = (both["status_peer"] != "optimal") & ~(both["reached_peer"] <= both["gap"])

    def ratio(group: pd.DataFrame) -> str:
        mean = f"{np.exp(np.log(group['ratio']).mean()):.1f}"
        if group["ours_short"].any():
            return "undecided" if group["peer_short"].any() else f"at most {mean}"
        return f"at least {mean}" if group["peer_short"].any() else mean

    cases = {
        "case": both["case"],
        "asked": _percent(both["gap"]),
        "auto s": both["seconds"],
        "auto gap": _percent(both["reached"]),
        "Egret s": both["seconds_peer"],
        "Egret gap": _percent(both["reached_peer"]),
        "times faster": [ratio(both.iloc[[k]]) for k in range(len(both))],
        "auto MB": both["megabytes"].round().astype(int),
        "Egret MB": both["megabytes_peer"].round().astype(int),
    }
    means = [
        (name, f"{gap:.2%}", ratio(group))
        for (name, gap), group in both.groupby(["family", "gap"], sort=False)
    ]
    return [pd.DataFrame(cases), pd.DataFrame(means, columns=["family", "asked", "geometric mean"])]
