"""The text that every `summary()` returns."""

import html


class Summary(str):
    """Plain text that shows as typed at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"
