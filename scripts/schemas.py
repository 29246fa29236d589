"""Writes the JSON Schemas of the YAML files to docs/schemas. Run it after changing a config model."""

import json
from pathlib import Path

from mgnode.config.faults import FaultFile
from mgnode.config.market import MarketFile
from mgnode.config.site import SiteFile

FOLDER = Path(__file__).parent.parent / "docs" / "schemas"


def schemas() -> dict[Path, str]:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        FOLDER / f"{name}.json": json.dumps(dialect | model.model_json_schema(), indent=1, ensure_ascii=False) + "\n"
        for name, model in (("market", MarketFile), ("site", SiteFile), ("faults", FaultFile))
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in schemas().items():
        path.write_text(text, encoding="utf-8")
