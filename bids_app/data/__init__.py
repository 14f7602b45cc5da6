"""The shipped template and atlases. NOTICE.md gives their authors and terms."""

from pathlib import Path

TEMPLATE_DIR = Path(__file__).parent / "template"
ATLAS_DIR = Path(__file__).parent / "atlases"
