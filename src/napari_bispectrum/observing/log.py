"""The night log: one static page, which needs no server and no script."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from html import escape
from pathlib import Path
from urllib.parse import quote

from napari_bispectrum import __version__
from napari_bispectrum.observing.rows import NightRow
from napari_bispectrum.observing.series import printable

_REFRESH_SECONDS = 10
_STYLE = """
:root { color-scheme: light dark; --rule: #8884; --quiet: #777; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 1.5rem auto; padding: 0 1rem; }
h1, h2 { margin-bottom: .2rem; overflow-wrap: anywhere; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .25rem .9rem .25rem 0; }
tr { border-bottom: 1px solid var(--rule); }
td:not(:nth-child(2), :last-child) { white-space: nowrap; }
td:nth-child(2), td:last-child, dd, li { overflow-wrap: anywhere; min-width: 8rem; }
.wide { overflow-x: auto; }
.quiet, .reference, .dark, .flat, .skipped, dt { color: var(--quiet); }
.fallback, .unknown { color: #c60; }
.failed { color: #d33; }
.alert { border-left: .3rem solid #d33; background: #d332; padding: .5rem .8rem; overflow-wrap: anywhere; }
.growing, .reducing, .waiting { font-style: italic; }
section { display: flex; flex-wrap: wrap; gap: 0 2rem; margin-top: 2rem; border-top: 1px solid var(--rule); }
section > div { flex: 1 1 16rem; }
section > a { flex: 0 1 46rem; margin-top: 1rem; }
img { width: 100%; }
dd { margin: 0 0 .4rem; }
ul { padding-left: 1.1rem; }
"""


def tally(rows: Sequence[NightRow]) -> str:
    """Such as "12 done, 1 failed", of the targets and of whatever went wrong."""
    states = Counter(row.state for row in rows if row.role == "object" or row.state in ("failed", "skipped"))
    text = ", ".join(f"{count} {state}" for state, count in sorted(states.items())) or "no targets yet"
    unsound = sum(row.verdict not in (None, "passed") for row in rows)
    return text + (f"; {unsound} of the images did not pass the self-check" if unsound else "")


def format_log(
    rows: Sequence[NightRow] | None, folder: Path, tables: Sequence[Path], notes: Sequence[str], *, live: bool
) -> str:
    """The night's own notes, the table, and each target's report. A live page reloads itself."""
    title = escape(printable(f"Night log: {folder.name}"))
    status = [] if rows is None else [tally(rows)]
    status += [
        f"updated {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC",
        *(_link(each.name, each.name) for each in tables),
    ]
    return f"""<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="napari-bispectrum {__version__}">
{f'<meta http-equiv="refresh" content="{_REFRESH_SECONDS}">' if live else ""}
<title>{title}</title>
<style>{_STYLE}</style>
<h1>{title}</h1>
{"".join(f'<p class="alert">{escape(printable(note))}</p>' for note in notes)}
<p class="quiet">{" · ".join(status)}</p>
{"" if rows is None else _table(rows) + "".join(map(_section, rows))}
"""


def _table(rows: Sequence[NightRow]) -> str:
    headings = "".join(f"<th>{heading}</th>" for heading in ("UTC", *NightRow.HEADINGS))
    return f'<div class="wide"><table>\n<tr>{headings}</tr>\n{"".join(map(_table_row, rows))}</table></div>\n'


def _table_row(row: NightRow) -> str:
    target, *others, warnings = map(escape, row.cells())
    if row.report:
        target = f'<a href="#{quote(row.report.parent.name)}">{target}</a>'
    cells = "".join(
        f"<td>{cell}</td>" for cell in (escape((row.time or "")[5:16].replace("T", " ")), target, *others)
    )
    notes = escape(" ".join(row.notes))
    return f'<tr class="{row.role} {row.state} {row.verdict or ""}">{cells}<td title="{notes}">{warnings}</td></tr>\n'


def _section(row: NightRow) -> str:
    if row.report is None or row.image is None:
        return ""
    folder = row.report.parent.name
    report = f"{quote(f'{folder}/{row.report.name}')}?{row.revision}"
    links = [_link(f"{folder}/{path.name}", path.name) for path in row.files if path != row.report]
    inputs = {"Cubes": row.cubes, "Reference": row.references, "Dark": row.darks, "Flat": row.flats}
    facts = {"Self-check": row.self_check, "Contrast": row.advice}
    facts |= {kind: ", ".join(names) for kind, names in inputs.items()}
    listed = "".join(f"<dt>{kind}<dd>{escape(text)}" for kind, text in facts.items() if text)
    notes = "".join(f"<li>{escape(note)}" for note in row.notes)
    return f"""<section id="{escape(folder)}"><div>
<h2>{escape(row.target)} <span class="quiet">{escape(row.filter)}</span></h2>
<p>{row.state} · {" · ".join(links)}</p><dl>{listed}</dl><ul>{notes}</ul></div>
<a href="{report}"><img src="{report}" alt="Report on {escape(row.target)}" loading="lazy"></a></section>
"""


def _link(path: str, text: str) -> str:
    return f'<a href="{quote(path)}">{escape(text)}</a>'
