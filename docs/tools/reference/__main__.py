"""Write the generated pages to docs/reference/."""

from pathlib import Path

from docs.tools.reference import api, columns, keys

FOLDER = Path(__file__).parents[2] / "reference"
PAGES = {"api.md": api.page, "keys.md": keys.page, "columns.md": columns.page}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (FOLDER / name).write_text(page(), encoding="utf-8", newline="\n")
