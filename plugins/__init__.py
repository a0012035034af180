"""Problem families with structure of their own: `mvu`, `maxcut` and `fastest_mixing`."""
