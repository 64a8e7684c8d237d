"""Kernel profiles: each kernel's priority inheritance, as rules. A new kernel is one more row of `KERNELS`."""

from enum import StrEnum
from typing import NamedTuple


class Restore(StrEnum):
    """A task's priority after it unlocks."""

    RECOMPUTED = "recomputed"
    """The most urgent of its own priority and the waiters on the mutexes it still holds."""
    AT_LAST_UNLOCK = "at-last-unlock"
    """Unchanged until it holds no mutex."""
    SAVED = "saved"
    """What it was when the task took that mutex."""


class Rules(NamedTuple):
    transitive: bool = True
    restore: Restore = Restore.RECOMPUTED
    hands_over: bool = False
    """An unlock makes the top waiter the owner, instead of waking it to try again."""
    resorts_waiters: bool = True
    """A waiter that is boosted moves up in its queue."""
    lowers_on_timeout: bool = True
    """The holder loses the priority of a waiter that gives up."""
    max_chain: int | None = None
    """The most owners that a transitive boost passes through."""


class Kernel(NamedTuple):
    name: str
    title: str
    variants: tuple[Rules, ...]
    """Several where the version or a rule is not known; a result holds for all of them."""
    note: str | None = None
    """What is not known, and so taken at its worse."""


TEXTBOOK = Rules()
_HAND_OVER = Rules(hands_over=True)
_ONE_OWNER = Rules(transitive=False, hands_over=True)
_FREERTOS = Rules(transitive=False, restore=Restore.AT_LAST_UNLOCK, resorts_waiters=False, lowers_on_timeout=False)
_SAVED = Rules(transitive=False, restore=Restore.SAVED, hands_over=True)
_ZEPHYR_OLD = (_SAVED, _SAVED._replace(resorts_waiters=False))
_ZEPHYR_NEW = (Rules(hands_over=True, max_chain=16),)
_RT_THREAD_OLD = (_SAVED._replace(lowers_on_timeout=False),)

KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("textbook", "Textbook priority inheritance", (TEXTBOOK,)),
        Kernel("linux", "Linux PI futexes", (TEXTBOOK,)),
        Kernel("freertos", "FreeRTOS", (_FREERTOS,)),
        Kernel("esp-idf", "ESP-IDF FreeRTOS", (_FREERTOS,)),
        Kernel("zephyr", "Zephyr", _ZEPHYR_OLD + _ZEPHYR_NEW, "the version (zephyr-old or zephyr-new)"),
        Kernel("zephyr-old", "Zephyr before PR 113440", _ZEPHYR_OLD, "whether boosted waiters are re-sorted"),
        Kernel("zephyr-new", "Zephyr with PR 113440", _ZEPHYR_NEW),
        Kernel("cmsis-rtos2", "CMSIS-RTOS2", (_ONE_OWNER, _FREERTOS), "the kernel beneath (rtx5 or freertos)"),
        Kernel("rtx5", "Keil RTX5", (_ONE_OWNER,)),
        Kernel("threadx", "Eclipse ThreadX", (_ONE_OWNER._replace(lowers_on_timeout=False),)),
        Kernel("rtems", "RTEMS 5.1 and later", (_HAND_OVER,)),
        Kernel("chibios", "ChibiOS/RT", (_HAND_OVER,)),
        Kernel("rt-thread", "RT-Thread", (*_RT_THREAD_OLD, _HAND_OVER), "the version (rt-thread-old or rt-thread-new)"),
        Kernel("rt-thread-old", "RT-Thread before PR 6523", _RT_THREAD_OLD),
        Kernel("rt-thread-new", "RT-Thread with PR 6523", (_HAND_OVER,)),
        Kernel("ucos3", "uC/OS-III 3.08", (_HAND_OVER,)),
        Kernel("nuttx", "NuttX with CONFIG_PRIORITY_INHERITANCE", (_ONE_OWNER,)),
        Kernel(
            "vxworks",
            "VxWorks",
            tuple(
                Rules(transitive=transitive, restore=Restore.AT_LAST_UNLOCK, hands_over=hands_over)
                for transitive in (False, True)
                for hands_over in (True, False)
            ),
            "whether inheritance is transitive and whether an unlock hands the mutex over",
        ),
    )
}
