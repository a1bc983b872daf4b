"""The body of the report of a screen: one table with the potentials side by side, and the remarks."""

from html import escape
from itertools import groupby
from typing import Any
from urllib.parse import quote

from acfem.drawing.style import pretty_unit
from acfem.results.result import Result
from acfem.results.screens import format_answer, read_screen_row
from acfem.tables import list_records

STYLE = """
.acfem.screen { max-width: 100rem }
.screen table.properties { display: table }
.screen .properties thead th { position: sticky; top: 0; background: #fff }
.screen .properties td, .screen .properties th { border-top: 1px solid #e6eaef; padding: .2rem 1.1rem .2rem 0 }
.screen .properties thead th, .screen .properties .group th { color: #1c2430; font-weight: 650; border-top: 0 }
.screen .properties .group th { padding-top: 1rem }
.screen .properties th { white-space: nowrap }
.screen .properties td { max-width: 24rem }
.screen td a { color: #17488f; text-decoration: none; white-space: nowrap }
.screen td a:hover { text-decoration: underline }
.screen .note { margin: .4rem 0 } .screen .note ul { margin: .3rem 0 }
.screen small, .screen td details { display: block; color: #566172; font-size: .8rem; line-height: 1.3 }
.screen .approximate { background: #fff6df } .screen .failed { background: #fdeceb }
.screen .pending, .screen .none { color: #566172 } .screen .reference { background: #f3f5f7 }
"""
_MOST_OPEN = 3  # potentials; the remarks on more would push the table out of sight, so they are folded
_LEGEND = (
    "Each value is that of the infinite crystal at zero temperature, and links to the report of its study. Its error "
    "is numerical, and says nothing about the potential's own error. A yellow value has missed its tolerance, is "
    "not confirmed as physical, or comes from a study that has partly failed."
)


def render_screen(result: Result) -> str:
    waiting = " This page is written again after each study, so reload it." * bool(result.pending)
    parts = ["<h1>acfem: screen</h1>", f"<p>{escape(result.headline)}{waiting}</p>"]
    remarks, state = list_records(result.tables.get("remarks", {})), " open" * (len(result.potentials) <= _MOST_OPEN)
    for name in dict.fromkeys(remark["potential"] for remark in remarks):
        items = [
            f"<li>{escape(one['remark'])} {link_to_report('Report', one['folder']) if one['folder'] else ''}</li>"
            for one in remarks
            if one["potential"] == name
        ]
        title = f"<summary>{len(items)} remark{'s' * (len(items) > 1)} on <b>{escape(name)}</b></summary>"
        parts.append(f'<details class="note"{state}>{title}<ul>{"".join(items)}</ul></details>')
    warnings = [f'<p class="note"><b>Warning:</b> {escape(text)}</p>' for text in result.warnings]
    return "\n".join([*parts, _render_table(result), f"<p><small>{_LEGEND}</small></p>", *warnings])


def _render_table(result: Result) -> str:
    rows, references = list_records({**result.tables["screen"], **result.tables["details"]}), _read_references(result)
    cells = {(row["potential"], row["property"]): row for row in rows}
    titles = [*result.potentials, *(f"{source} ({element})" if element else source for source, element in references)]
    lines = ["<thead><tr>", *(f"<th>{escape(title)}</th>" for title in ["", "", *titles]), "</tr></thead>"]
    elements = {row["element"] for row in rows}
    for group, names in _order_properties(rows).items():
        lines.append(f'<tr class="group"><th colspan="{len(titles) + 2}">{escape(group)}</th></tr>')
        for name, unit in names.items():
            known = [column.get(name) for column in references.values()]
            own = (_render_cell(cells.get((one, name)), known, len(elements) == 1) for one in result.potentials)
            theirs = (
                f'<td class="reference">{_plus_minus(_format_reference(one)) if one else ""}</td>' for one in known
            )
            head = f"<th>{escape(name)}</th><th>{escape(pretty_unit(unit))}</th>"
            lines.append(f"<tr>{head}{''.join(own)}{''.join(theirs)}</tr>")
    return '<table class="properties">' + "\n".join(lines) + "</table>"


def _order_properties(rows: list[dict[str, Any]]) -> dict[str, dict[str, str]]:
    """Return the unit of each property, by group. One that only a later potential has follows its predecessor."""
    groups: dict[str, list[tuple[str, str]]] = {}
    for (_, group), own in groupby(rows, lambda row: (row["potential"], row["group"])):
        order = groups.setdefault(group, [])
        place = len(order)
        for entry in ((row["property"], row["unit"]) for row in own):
            if entry not in order:
                order.insert(place, entry)
            place = order.index(entry) + 1
    return {group: dict(order) for group, order in groups.items()}


def _read_references(result: Result) -> dict[tuple[str, str], dict[str, dict[str, Any]]]:
    """Return the references by their source and element, and then by their property."""
    columns: dict[tuple[str, str], dict[str, dict[str, Any]]] = {}
    for row in list_records(result.tables.get("references", {})):
        columns.setdefault((row["source"], row["element"]), {})[row["property"]] = row
    return columns


def _is_bound(reference: dict[str, Any]) -> bool:
    return bool(reference.get("is_upper_bound"))  # a result of release 1.2 lacks this column


def _format_reference(row: dict[str, Any]) -> str:
    if _is_bound(row):
        return f"below {row['value']:.6g}"
    return format_answer(row["value"], row["error"]) if row["error"] > 0 else f"{row['value']:.6g}"


def _render_cell(row: dict[str, Any] | None, references: list[dict[str, Any] | None], is_one_element: bool) -> str:
    """Return the cell of one value. It is compared with the first reference for its element that is no bound."""
    if row is None:
        return "<td></td>"
    state, note, value = read_screen_row(row)
    if state not in ("ok", "approximate"):
        reason = f"<details><summary>why</summary>{escape(note)}</details>" if note else ""
        return f'<td class="{escape(state.split()[0])}">{link_to_report(value or state, row["folder"])}{reason}</td>'
    elements = (row["element"], "") if is_one_element else (row["element"],)
    values = (one["value"] for one in references if one and one["element"] in elements and not _is_bound(one))
    known = next(filter(None, values), None)
    difference = "" if known is None else f" ({(row['value'] - known) / abs(known):+.1%})"
    answer = link_to_report(_plus_minus(value), row["folder"])
    return f'<td class="{state}">{answer}{difference}{f"<small>{escape(note)}</small>" if note else ""}</td>'


def _plus_minus(text: str) -> str:
    return text.replace("+-", "\u00b1")


def link_to_report(text: str, folder: str) -> str:
    return f'<a href="{quote(folder)}/report.html">{escape(text)}</a>' if folder else escape(text)
