"""The summary of an evaluation as tables, for the terminal and the page alike."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from imu_cal_nav.evaluation.reports.page import Page, cell_text
from imu_cal_nav.evaluation.trials.innovations import AID_HEADER

SCORE_HEADER = {
    "outages": "Outages",
    "rms_m": "RMS (m)",
    "median_m": "Median (m)",
    "max_m": "Max (m)",
    "sigma_m": "Claimed (m)",
    "inside_95": "Inside 95 %",
    "percent_of_distance": "% of path",
    "vertical_rms_m": "Vertical (m)",
}
ERROR_LABELS = (
    *("East (m)", "North (m)", "Up (m)"),
    *("vE (m/s)", "vN (m/s)", "vU (m/s)"),
    *("Roll (°)", "Pitch (°)", "Yaw (°)"),
)


class Table(NamedTuple):
    """Rows under a title."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[Any, ...]]

    def text(self) -> str:
        """Return aligned columns."""
        cells = [self.header, *(tuple(map(cell_text, row)) for row in self.rows)]
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in cells
        ]
        return "\n".join([self.title, *lines])

    def add_to(self, page: Page) -> None:
        """Add it to a page as a section."""
        page.heading(self.title)
        page.table(self.header, self.rows)


def score_table(title: str, what: str, scores: Iterable[tuple[str, Mapping[str, Any]]]) -> Table:
    """Tabulate named scores."""
    rows = [(name, *(score[key] for key in SCORE_HEADER)) for name, score in scores]
    return Table(title, (what, *SCORE_HEADER.values()), rows)


def summary_tables(summary: Mapping[str, Any]) -> list[Table]:
    """Tabulate the figures of one recording, or of all."""
    outages = [(f"{row['outage_s']:g} s", row) for row in summary["outages"]]
    against = "the truth" if "truth" in summary else "the last withheld fix"
    title = f"Horizontal error at the end of an outage, against {against}"
    tables = [score_table(title, "Outage", outages)] if outages else []
    if truth := summary.get("truth"):
        rows = [("With GNSS", *truth["rms"].values())]
        rows += [(f"After {name}", *row["truth"]["rms"].values()) for name, row in outages]
        rows.append(("With GNSS, inside 3σ", *truth["inside_3_sigma"].values()))
        tables.append(Table("RMS error against the truth", ("", *ERROR_LABELS), rows))
    aids = [(name, *aid.values()) for name, aid in summary["aids"].items()]
    return [*tables, Table("With nothing withheld", AID_HEADER, aids)]
