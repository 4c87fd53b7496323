"""Writes codes.md, the index of codes, from the registry. Run it with `make codes`."""

from pathlib import Path

from conformal_pce.common.codes import Topic, topics

PAGE = Path(__file__).with_name("codes.md")

INTRODUCTION = """\
# Warning and error codes

<!-- `make codes` writes this page from app/conformal_pce/common/codes. -->

Use this page when a reply, a page or `cpce` gives you a code, and you want to know what to do about it. Read
the message that came with the code first, because it names the rows, columns or settings concerned. Codes
stay the same from release to release, so a program can test for them. The wording of a message may change.
The web pages and the report show a code as a title with spaces, so "Failed runs" is `failed_runs`.

- A [warning](#warnings) comes with a result. It is a caution if the result may be wrong, and else a note.
- An [error](#errors) means that the request was refused, and nothing was stored.
- Some errors come from [the command line, the client or the server's start](#errors-without-an-http-status),
  and have no HTTP status."""

WARNINGS = """\
## Warnings

Warnings are in the `warnings` list of a result. A reply in CSV, npy or npz has their codes in the header
`CPCE-Warnings`. The tables give each code's usual severity. A program should read the `severity` of the
warning itself, since a few codes have either."""

ERRORS = """\
## Errors

Over HTTP, an error is [a JSON object](api.md#errors) with a `code` and a `detail`. The library and the client
raise an exception with the same `code`, and a failed job has it under `error`.
[UM-Bridge](umbridge.md#errors) replies in a shape of its own."""


def section(topic: Topic, heading: str, ratings: dict[str, str]) -> str:
    """Return a topic as a table, with each code's severity or status under `heading` if it has one."""
    rows = [["Code", heading, "What it means", "What to do"]]
    rows += [[f"`{name}`", ratings[name], code.meaning, code.advice] for name, code in topic.codes.items()]
    if not any(ratings.values()):
        rows = [[row[0], *row[2:]] for row in rows]
    lines = [f"| {' | '.join(row)} |" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|")
    parts = [f"### {topic.title}", topic.introduction, "\n".join(lines)]
    return "\n\n".join(filter(None, parts))


def index() -> str:
    """Return the whole page."""
    parts = [INTRODUCTION, WARNINGS]
    for topic in topics("warnings"):
        severities = {name: str(code.severity) for name, code in topic.codes.items()}
        parts.append(section(topic, "Severity", severities))
    parts.append(ERRORS)
    for topic in topics("errors"):
        statuses = {name: ", ".join(map(str, code.statuses)) for name, code in topic.codes.items()}
        parts.append(section(topic, "Status", statuses))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(index(), "utf-8")
