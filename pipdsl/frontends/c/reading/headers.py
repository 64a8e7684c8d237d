"""Finds the file that an `#include` means."""

import operator
import os
from collections import defaultdict
from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

from analyzer.model.diagnostics import Diagnostic, Span
from pipdsl.frontends.c.reading.codes import AMBIGUOUS_HEADER

_CUSTOMARY_FOLDERS = ("include", "inc", "../include", "../inc")
_CONFIGURATIONS = {  # a kernel's header, and the project's own header that it would include
    "FreeRTOS.h": "FreeRTOSConfig.h",
    "cmsis_os.h": "FreeRTOSConfig.h",
    "cmsis_os2.h": "FreeRTOSConfig.h",
    "rtthread.h": "rtconfig.h",
    "ch.h": "chconf.h",
    "os.h": "os_cfg.h",
    "tx_api.h": "tx_user.h",
}


class Include(NamedTuple):
    name: str
    quoted: bool
    span: Span


class HeaderFinder:
    """Looks where a compiler would, and then among the project's headers. Letter case is forgiven, as on Windows."""

    def __init__(self, project_headers: Iterable[str]) -> None:
        self.diagnostics: dict[str, Diagnostic] = {}
        self._listings: dict[str, dict[str, str]] = {}
        self._found: dict[tuple[str, str], str | None] = {}
        self._by_name: dict[str, list[str]] = defaultdict(list)
        for path in dict.fromkeys(project_headers):
            self._by_name[os.path.basename(path).lower()].append(path)

    def find(self, include: Include, include_dirs: tuple[str, ...]) -> str | None:
        includer = include.span.file
        here = os.path.dirname(includer)
        name = include.name.replace("\\", "/")
        for folder in (here, *include_dirs) if include.quoted else include_dirs:
            path = self._file_in(folder, name)
            if path is not None and (path != includer or include.quoted):
                return path
        for folder in _CUSTOMARY_FOLDERS if include.quoted else ():
            if path := self._file_in(here, f"{folder}/{name}"):
                return path
        return self._nearest_in_project(name, include.span)

    def find_configuration(self, missing: Include, include_dirs: tuple[str, ...]) -> str | None:
        """What stands in for a kernel's missing header: the project's configuration of that kernel."""
        name = _CONFIGURATIONS.get(os.path.basename(missing.name))
        return None if name is None else self.find(Include(name, True, missing.span), include_dirs)

    def _file_in(self, folder: str, name: str) -> str | None:
        if (folder, name) not in self._found:
            path = os.path.join(folder, name)
            if not os.path.isfile(path):
                path = folder
                for step in name.split("/"):
                    path = os.path.join(path, self._listing(path).get(step.lower(), step))
            self._found[folder, name] = os.path.normpath(path) if os.path.isfile(path) else None
        return self._found[folder, name]

    def _listing(self, folder: str) -> dict[str, str]:
        if folder not in self._listings:
            try:
                names = sorted(os.listdir(folder or os.curdir))
            except (OSError, ValueError):
                names = []
            self._listings[folder] = {name.lower(): name for name in names}
        return self._listings[folder]

    def _nearest_in_project(self, name: str, span: Span) -> str | None:
        ending = [step for step in name.lower().split("/") if step not in ("", ".", "..")]
        named = self._by_name.get(ending[-1], []) if ending else []
        fitting = [path for path in named if path != span.file and _steps(path)[-len(ending) :] == ending]
        if not fitting:
            return None
        shared = [_shared_steps(path, span.file) for path in fitting]
        most = max(shared)
        first, *others = [path for path, steps in zip(fitting, shared, strict=True) if steps == most]
        if others and name not in self.diagnostics:
            message = f"{name} was taken to be {first}, but could be {others[0]}"
            self.diagnostics[name] = Diagnostic(AMBIGUOUS_HEADER, message, span, "name the right folder with -I")
        return first


def _steps(path: str) -> list[str]:
    return os.path.abspath(path).lower().split(os.sep)


def _shared_steps(one: str, other: str) -> int:
    return sum(takewhile(bool, map(operator.eq, _steps(one), _steps(other))))
