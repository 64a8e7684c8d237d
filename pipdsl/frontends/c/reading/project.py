"""Which files make up the program, and with which options each is compiled."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from analyzer.model.diagnostics import Source, Span, refusal
from pipdsl.frontends.c.reading.codes import C_INPUT
from pipdsl.frontends.c.reading.database import Options, read_database
from pipdsl.frontends.source import read_source

_HEADER_ENDINGS = (".h", ".inc", ".def")
_CPP_ENDINGS = (".cpp", ".cc", ".cxx", ".c++", ".ino")


class Job(NamedTuple):
    path: str
    options: Options


@dataclass
class Project:
    jobs: list[Job] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)
    """In the folders, or named by the user. An `#include` that the include path does not answer may mean one."""
    cpp_files: list[str] = field(default_factory=list)
    databases: list[Source] = field(default_factory=list)


def find_project(paths: Sequence[str], options: Options) -> Project:
    for folder in options.include_dirs:
        if not os.path.isdir(folder):
            raise refusal(C_INPUT, "-I names no folder", "check the path", Span(folder))
    project = Project()
    for path in map(os.path.normpath, paths):
        if os.path.isdir(path):
            _add_all(project, path, [Job(file, options) for file in _files_under(path)])
        elif path.lower().endswith(".json"):
            project.databases.append(database := read_source(path))
            _add_all(project, path, [Job(file, own.then(options)) for file, own in read_database(database)])
        else:
            project.jobs.append(Job(path, options))
            if is_header(path):
                project.headers.append(path)
    project.jobs.sort(key=lambda job: is_header(job.path))  # a header is a unit only if no source includes it
    return project


def is_header(path: str) -> bool:
    return path.lower().endswith(_HEADER_ENDINGS)


def _add_all(project: Project, origin: str, candidates: list[Job]) -> None:
    jobs = [job for job in candidates if job.path.lower().endswith(".c")]
    if not jobs:
        raise refusal(C_INPUT, "there is no .c file in it", "name the C sources", Span(origin))
    project.jobs += jobs
    project.headers += [job.path for job in candidates if is_header(job.path)]
    project.cpp_files += [job.path for job in candidates if job.path.lower().endswith(_CPP_ENDINGS)]


def _files_under(root: str) -> Iterator[str]:
    """In a fixed order, through links, without hidden files and CMake's probes."""
    visited = set()
    for folder, subfolders, files in os.walk(root, onerror=_refuse_folder, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not name.startswith(".") and name != "CMakeFiles")
        yield from (os.path.normpath(os.path.join(folder, name)) for name in sorted(files) if not name.startswith("."))


def _refuse_folder(error: OSError) -> None:
    message = f"cannot read the folder: {error.strerror}"
    raise refusal(C_INPUT, message, "check its permissions", Span(str(error.filename)))
