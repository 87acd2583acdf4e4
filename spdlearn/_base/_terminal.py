"""What the command prints. Users' text is never read as markup."""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def say(text: str) -> None:
    """Print a line, escaping what the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def show_table(table: "pd.DataFrame", *, title: str = "") -> None:
    """Print a table in aligned columns, with numbers to three places."""
    cells = table.astype(object).map(_cell)
    body = cells.to_string(index=False, col_space=[len(str(name)) + 1 for name in table])
    say(f"\n{title}\n{body}" if title else f"\n{body}")


def _cell(value: Any) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:.3f}" if isinstance(value, float) else str(value)
