"""Where the files that ship with the tabletop are."""

from pathlib import Path

CONFIG_DIR = Path(__file__).parent / "_config"
SHIPPED = Path(__file__).parent / "shipped/default"
PAPER_MODELS = SHIPPED.with_name("paper")
KITCHEN = CONFIG_DIR / "kitchen.yaml"
