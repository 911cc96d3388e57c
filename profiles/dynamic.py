"""Power tables, scaled to a peak and repeated to the lower cut-off."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Literal

from profiles.characterisation import INL_MANUAL
from profiles.errors import ProfileError
from profiles.recipe import Count, Parameters, Positive, Recipe, until_empty
from profiles.steps import CellSpec, Node, Table

Rows = Sequence[tuple[float, float]]

_DEFAULT_PEAK_W_PER_WH = 1.5
# A lap that discharges by less than this share of its peak would run for months.
_LEAST_MEAN = 1e-3


def laps_of(table: Table, laps: int | None, cell: CellSpec) -> tuple[Node, ...]:
    if laps is None and table.mean >= -_LEAST_MEAN * max(map(abs, table.values)):
        raise ProfileError(
            "it does not discharge the cell on balance, so it would never reach the cut-off; "
            "give laps, and check that charge is positive"
        )
    return (until_empty((table,), laps, cell),)


def read_table(name: str) -> list[float]:
    """The second column of one of the package's tables, which have a row a second."""
    lines = (files("profiles") / "tables" / f"{name}.csv").read_text(encoding="utf-8").splitlines()
    return [float(line.split(",")[1]) for line in lines[1:]]


class Peak(Parameters):
    """The parameters of a load that has a shape but no size of its own."""

    peak_w: Positive | None = None
    peak_w_per_wh: Positive | None = None
    laps: Count | None = None

    def scaled(
        self, label: str, load: Rows, cell: CellSpec, tag: str | None = None
    ) -> tuple[Node, ...]:
        """Laps of (duration_s, power), given in any unit and with discharge positive."""
        if self.peak_w and self.peak_w_per_wh:
            raise ProfileError("give peak_w or peak_w_per_wh, not both")
        peak_w = self.peak_w or (self.peak_w_per_wh or _DEFAULT_PEAK_W_PER_WH) * cell.energy_wh
        peak = max(power for _, power in load)
        if peak <= 0.0:
            raise ProfileError("it never draws power, so it has no peak to scale")
        rows = tuple((float(time_s), 0.0 - power / peak * peak_w) for time_s, power in load)
        table = Table("power", rows, text=f"{label} with a peak of {peak_w:.4g} W", tag=tag)
        return laps_of(table, self.laps, cell)


class Dst(Peak, Recipe):
    """The Dynamic Stress Test."""

    edition: Literal[1996, 2015] = 2015

    def source(self) -> str:
        if self.edition == 1996:
            return "USABC Electric Vehicle Battery Test Procedures Manual, Rev. 2 (1996)"
        return f"{INL_MANUAL}, table 3"

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        last_regen = -50.0 if self.edition == 1996 else -42.9
        percent = (
            (16, 0), (28, 12.5), (12, 25), (8, -12.5),
            (16, 0), (24, 12.5), (12, 25), (8, -12.5),
            (16, 0), (24, 12.5), (12, 25), (8, -12.5),
            (16, 0), (36, 12.5), (8, 100), (24, 62.5), (8, -25), (32, 25), (8, last_regen), (44, 0),
        )  # fmt: skip
        return self.scaled(f"DST ({self.edition})", percent, cell)


class Bbdst(Peak, Recipe):
    """The Beijing Bus Dynamic Stress Test."""

    def source(self) -> str:
        return (
            "Beijing Bus Dynamic Stress Test, reconstructed: step times from a recorded trace "
            "(AlterWL/Battery_SOC_Estimation); power levels not checked against the published table"
        )

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        bus_kw = (
            (21, 37.5), (12, 72.5), (16, 4.5), (6, -15), (21, 37.5), (16, 4.5), (6, -15),
            (9, 72.5), (6, 92.5), (21, 37.5), (16, 4.5), (6, -15),
            (9, 72.5), (6, 92.5), (21, 37.5), (16, 4.5), (9, -35), (12, -15), (71, 4.5),
        )  # fmt: skip
        return self.scaled("BBDST (reconstructed)", bus_kw, cell)


class Fuds(Peak, Recipe):
    """The Federal Urban Driving Schedule, as a table of power."""

    def source(self) -> str:
        return (
            "Federal Urban Driving Schedule, reconstructed from the INR18650-20R logs of CALCE, "
            "University of Maryland (Zheng et al., Applied Energy 183, 2016)"
        )

    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        load = [(1.0, percent) for percent in read_table("fuds")]
        return self.scaled("FUDS (reconstructed)", load, cell)
