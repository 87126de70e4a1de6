"""Where the files that ship with the tabletop are."""

from pathlib import Path

CONFIG_DIR = Path(__file__).parent / "_config"
SHIPPED = Path(__file__).parent / "shipped/default"
PAPER_MODELS = SHIPPED.with_name("paper")
KITCHEN, KITCHEN_MODELS = CONFIG_DIR / "kitchen.yaml", SHIPPED.with_name("kitchen")
EVERYDAY_MODELS = SHIPPED.with_name("everyday")
