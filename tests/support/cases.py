"""Task sets with known blocking times."""

import json
from pathlib import Path

CASES = json.loads((Path(__file__).parents[1] / "data" / "blocking.json").read_text(encoding="utf-8"))
