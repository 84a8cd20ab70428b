"""The list of whole frames, which is what makes a frame part of the results.

It is a file that ParaView opens as a time series: one kind for frames in pieces, and another for
frames in one file each.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote
from xml.etree import ElementTree

from cosskwc_fenicsx.output.files import FIELD_INDEX, FIELD_SERIES, check_format, write_whole
from cosskwc_fenicsx.runtime.errors import InputError


@dataclass(frozen=True)
class Layout:
    """How a folder's frames are stored."""

    suffix: str
    index: str
    format: int


LAYOUTS = {"vtu": Layout(".pvtu", FIELD_INDEX, 1), "vtkhdf": Layout(".hdf", FIELD_SERIES, 2)}
PIECES, ONE_FILE = LAYOUTS.values()


@dataclass(frozen=True)
class Entry:
    time: float
    stage: str
    file: str  # relative to the run's folder
    cells: int

    @property
    def layout(self) -> Layout:
        return ONE_FILE if self.file.endswith(ONE_FILE.suffix) else PIECES


def write_index(directory: Path, entries: list[Entry]) -> None:
    shown, earliest, layout = [], 0.0, entries[0].layout
    for entry in entries:
        # Viewers show one frame for each time, and a relax stage takes none.
        shown.append(max(entry.time, earliest))
        earliest = shown[-1] + max(1e-9 * shown[-1], 1e-12)
    text = (_series if layout is ONE_FILE else _collection)(dict(zip(shown, entries, strict=True)))
    write_whole(directory / layout.index, [text.encode(), b"\n"])


def read_index(directory: Path) -> list[Entry]:
    path = directory / FIELD_INDEX
    try:
        # This one first: a release that knows only it leaves the other behind when it overwrites.
        if path.exists():
            root = ElementTree.parse(path).getroot()
            version = root.attrib["cosskwc_format"]
            listed = [item.attrib | {"name": item.attrib["file"]} for item in root.iter("DataSet")]
        elif (path := directory / FIELD_SERIES).exists():
            series = json.loads(path.read_bytes())
            version, listed = series["cosskwc_format"], series["files"]
        else:
            return []
        check_format(int(version), path)
        return [
            Entry(float(a["time_s"]), unquote(a["stage"]), a["name"], int(a["cells"]))
            for a in listed
        ]
    except (OSError, KeyError, TypeError, ValueError, ElementTree.ParseError) as error:
        raise InputError(f"{path} is damaged, or no run wrote it: {error}") from error


def _collection(entries: dict[float, Entry]) -> str:
    lines = [
        f'<DataSet timestep="{shown!r}" part="0" file="{entry.file}"'
        f' time_s="{entry.time!r}" stage="{_quoted(entry.stage)}" cells="{entry.cells}"/>'
        for shown, entry in entries.items()
    ]
    head = f'<VTKFile type="Collection" version="1.0" cosskwc_format="{PIECES.format}"><Collection>'
    return "\n".join([head, *lines, "</Collection></VTKFile>"])


def _series(entries: dict[float, Entry]) -> str:
    files = [
        {"name": entry.file, "time": shown, "time_s": entry.time}
        | {"stage": _quoted(entry.stage), "cells": entry.cells}
        for shown, entry in entries.items()
    ]
    series = {"file-series-version": "1.0", "cosskwc_format": ONE_FILE.format, "files": files}
    return json.dumps(series, indent=1)


def _quoted(stage: str) -> str:
    return quote(stage, safe=" ", errors="backslashreplace")
