"""The one definition of each status."""
