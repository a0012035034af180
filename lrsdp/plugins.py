"""In a checkout, makes the top-level `plugins/` folder importable as `lrsdp.plugins`.

A wheel holds that folder as a real subpackage and leaves this file out.
"""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parent.parent / "plugins")]
