"""Saved fits: one versioned format of JSON and arrays. docs/guides/saving.md describes it."""

from mixshrink.storage.container import MAX_BYTES, load, save

__all__ = ["MAX_BYTES", "load", "save"]
