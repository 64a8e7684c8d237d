"""The ceilings that a POSIX program has to set."""

from analyzer.model.ir import Protocol, System


def ceilings(system: System) -> dict[str, int]:
    """For each ceiling mutex that a task of known priority uses."""
    found: dict[str, int] = {}
    for task in system.tasks:
        for resource in (system.resources[name] for name in task.resources):
            if resource.protocol is Protocol.CEILING and task.priority is not None:
                found.setdefault(resource.name, task.priority if resource.ceiling is None else resource.ceiling)
    return found
