"""What `derbench backtest` concludes: the bills without and with a battery, and the saving."""

from collections.abc import Mapping
from typing import NamedTuple

from derbench.reports.bills import Statement, bills_table, monthly_statements, partial_notes
from derbench.reports.findings import Columns
from derbench.reports.sections import Part, Row, Section, Table
from derbench.reports.text import number

HALF_A_CENT = 0.005


class Saving(NamedTuple):
    """Against the idle battery of `backup`, whose bill is that of no battery."""

    bill_cut: float
    spent_charge: float
    wear_cost: float

    @property
    def net(self) -> float:
        return self.bill_cut - self.spent_charge - self.wear_cost


def savings_sections(periods: Mapping[str, Columns], is_bound_loose: bool) -> list[Section]:
    """`periods` holds each controller's columns of `results.csv`, with those of `backup`."""
    savings = {
        name: _saving(own, periods["backup"]) for name, own in periods.items() if name != "backup"
    }
    bills = {"without": monthly_statements(periods["backup"])}
    if not savings:
        return [_bills_section("Bills without a battery", bills)]
    featured = min(savings, key=lambda name: (name != "mpc", name == "bound"))
    bills["with"] = monthly_statements(periods[featured])
    without = sum(periods["backup"]["bill"])
    parts: list[Part] = [
        _savings_table(savings),
        _verdict(featured, savings[featured], without, sum(periods["backup"]["hours"]) / 24),
        _foresight(featured, savings, is_bound_loose),
    ]
    if any(abs(saving.spent_charge) >= HALF_A_CENT for saving in savings.values()):
        parts.append(
            "Spent charge is the worth of the energy by which the battery ends emptier than it "
            "started (negative if fuller). That lowers the bill once, and is not a saving."
        )
    title = f"Bills without and with the battery, run by {featured}"
    return [_bills_section(title, bills), Section("Saving", parts)]


def _bills_section(title: str, bills: Mapping[str, list[Statement]]) -> Section:
    return Section(title, [bills_table(("Month", "Battery"), bills), *partial_notes(bills)])


def _saving(own: Columns, idle: Columns) -> Saving:
    return Saving(
        bill_cut=sum(idle["bill"]) - sum(own["bill"]),
        spent_charge=sum(idle["salvage"]) - sum(own["salvage"]),
        wear_cost=sum(own["wear_cost"]),
    )


def _savings_table(savings: Mapping[str, Saving]) -> Table:
    rows = [Row([name, *map(number, (saving.net, *saving))]) for name, saving in savings.items()]
    return Table(["Controller", "Saving", "Bill cut by", "Spent charge", "Wear"], rows)


def _verdict(name: str, saving: Saving, bill_without: float, days: float) -> str:
    span = f"over {days:,.0f} days" if days >= 1.5 else f"over {days * 24:.3g} hours"
    if abs(saving.net) < HALF_A_CENT:
        return f"Run by {name}, the battery saves nothing {span}."
    verb = "saves" if saving.net > 0 else "loses"
    share = f", {abs(saving.net) / bill_without:.1%} of the bill" if bill_without >= 1 else ""
    return f"Run by {name}, the battery {verb} {number(abs(saving.net))} {span}{share}."


def _foresight(name: str, savings: Mapping[str, Saving], is_bound_loose: bool) -> str:
    if "bound" not in savings:
        return "Add bound to the controllers to see how much more foresight could save."
    best, loose = savings["bound"].net, ""
    if is_bound_loose:
        loose = " The tariff is not convex, so the bound may be loose and overstate this."
    if name == "bound":
        return f"That needs the whole future known. Add mpc to see what does not.{loose}"
    if best < HALF_A_CENT:
        return "Even with the whole future known (bound), it would save nothing."
    foresight = round(best, 2) - max(0.0, round(savings[name].net, 2))
    return (
        f"With the whole future known (bound), it would save {'at most ' * is_bound_loose}"
        f"{number(best)}. So {number(foresight)}, or {foresight / best:z.0%} of that, needs "
        f"foresight that {name} lacks.{loose}"
    )
