"""MkDocs hooks that let the same pages work as Markdown in the repository and as a site."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    """Replace each link that leaves docs/ by its text, since the site holds only that folder."""
    return re.sub(r"\[([^\]]*)\]\(\.\./[^)]*\)", r"\1", markdown)
