"""The measurements as Markdown."""

from pathlib import Path

import numpy as np
import pandas as pd

BASELINES = ("egret", "release-3", "mip")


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
        others = [method for method in BASELINES if (rows["method"] == method).any()]
        if suite == "tight":
            tables = [_by_family(rows)]
        elif suite in ("adequacy", "ac", "pglib_opf"):
            figures = {
                "s": rows["seconds"],
                "MB": rows["megabytes"].round().astype(int),
                "found": rows["message"],
            }
            tables = [rows[["case", "method"]].assign(**figures)]
        elif suite in ("decisions", "losses"):
            tables = [_each(rows).drop(columns="first schedule, s").assign(found=rows["message"])]
        elif (
            suite in ("quick", "methods", "scenarios", "real_time", "congested", "other_models") or not others
        ):
            tables = [_each(rows)]
        else:
            tables = [table for other in others for table in _against(rows, other)]
        sections.append(f"## {suite}\n\n" + "\n\n".join(map(markdown, tables)))
    if reference.exists():
        ours = runs[~runs["method"].isin(["egret", "release-3"])].merge(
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
    return gaps.map("{:.3%}".format)


def _reached(gaps: pd.Series, costs: pd.Series) -> pd.Series:
    return _percent(gaps).mask(gaps.isna(), "no bound").mask(costs.isna(), "no schedule")


def _each(rows: pd.DataFrame) -> pd.DataFrame:
    reached = _reached(rows["reached"], rows["cost"])
    figures = {"asked": _percent(rows["gap"]), "reached": reached, "s": rows["seconds"]}
    figures |= {"first schedule, s": rows.get("first_schedule"), "MB": rows["megabytes"].round().astype(int)}
    return rows[["case", "method"]].assign(**figures, cost=rows["cost"].map("{:,.0f}".format))


def _by_family(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby("family", sort=False)
    table = {
        "asked": _percent(groups["gap"].first()),
        "reached it": groups["status"].agg(lambda status: f"{(status == 'optimal').sum()} of {len(status)}"),
        "median s": groups["seconds"].median(),
        "longest s": groups["seconds"].max(),
        "peak MB": groups["megabytes"].max().round().astype(int),
    }
    return pd.DataFrame(table).reset_index()


def _against(rows: pd.DataFrame, baseline: str) -> list[pd.DataFrame]:
    """Each case, and the geometric means of the ratios: by family against Egret, and otherwise of all."""
    ours, other = (rows[rows["method"] == method] for method in ("auto", baseline))
    both = ours.merge(other, "left", on=["family", "case", "gap"], suffixes=("", "_other"))
    both["ratio"] = both["seconds_other"] / both["seconds"]
    both["ours_short"] = both["status"] != "optimal"
    both["other_short"] = (both["status_other"] != "optimal") & ~(both["reached_other"] <= both["gap"])

    def ratio(group: pd.DataFrame) -> str:
        if (group := group.dropna(subset="ratio")).empty:
            return ""
        mean = f"{np.exp(np.log(group['ratio']).mean()):.1f}"
        if group["ours_short"].any():
            return "undecided" if group["other_short"].any() else f"at most {mean}"
        return f"at least {mean}" if group["other_short"].any() else mean

    is_run = both["ratio"].notna()
    cases = {
        "case": both["case"],
        "asked": _percent(both["gap"]),
        "auto s": both["seconds"],
        "its first schedule, s": both.get("first_schedule"),
        "its gap": _reached(both["reached"], both["cost"]),
        "its MB": both["megabytes"].round().astype(int),
        f"{baseline} s": both["seconds_other"].astype(object).where(is_run, ""),
        f"{baseline} gap": _reached(both["reached_other"], both["cost_other"]).where(is_run, ""),
        "times faster": [ratio(both.iloc[[k]]) for k in range(len(both))],
    }
    label = both["family"] + ", " + _percent(both["gap"]) if baseline == "egret" else ["all"] * len(both)
    means = [(name, ratio(group)) for name, group in both.groupby(np.array(label), sort=False)]
    return [pd.DataFrame(cases), pd.DataFrame(means, columns=["cases", "geometric mean"])]
