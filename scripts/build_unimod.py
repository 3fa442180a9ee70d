"""Rebuild data/unimod/modifications.jsonl from a unimod.xml: the one given, or the one inside pyopenms."""

import sys
from importlib.resources import files
from pathlib import Path

from ionsearch.formats.unimod import read_unimod, table_text

TABLE = Path(__file__).resolve().parents[1] / "data" / "unimod" / "modifications.jsonl"


def main() -> None:
    source = sys.argv[1] if sys.argv[1:] else files("pyopenms") / "share/OpenMS/CHEMISTRY/unimod.xml"
    modifications = read_unimod(Path(str(source))).modifications
    TABLE.write_text(table_text(modifications), encoding="utf-8", newline="\n")
    print(f"{len(modifications)} modifications written to {TABLE}")


if __name__ == "__main__":
    main()
