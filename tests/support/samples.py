"""Small inputs, one for each kind of result."""

from tests.support.manual import ROOT

EXAMPLES = ROOT / "examples"

LATE_ENTRY = "J1 [A:1] [B:1]\nJ2 [Q:1]\nJ3 [A:1] [B:10]\nJ4 [Q:11 [A:10]]\n"
SEARCH_TREE = """\
J1 [R4:1]
J2 [R4:6 [R3:4 [R2:2]]]
J3 [R1:5] [R5:13 [R4:10]]
J4 [R3:3 [R1:1]] [R5:1] [R4:12 [R2:9]]
J5 [R1:4] [R5:13 [R2:12]] [R1:7]
"""
PLAIN = "J1 [A:1] [B:1]\nJ2 [A:5]\nJ3 [B:7 [C:2]]\n"
DEADLOCK = "J1 [A:2 [B:1]]\nJ2 [B:2 [A:1]]\nJ3 [C:1]\n"
TIMED = "control period=10ms wcet=2ms [bus:200us]\nlogger period=1s wcet=40ms [flash:5ms [bus:1.5ms]]\n"
LATE = "control period=10 wcet=4 [bus:1]\nlogger period=100 wcet=20 [bus:8]\n"
INVERSION_ON_FREERTOS = "J1 [X:1]\nJ2 [Y:1]\nJ3 [X:3 [A:1]]\nJ4 [A:4]\n"
THIRDS = "J1 period=100 wcet=7/3 [A:1]\nJ2 period=200 wcet=9 [A:10/3]\n"

FIRMWARE = """\
#include "FreeRTOS.h"
#include "semphr.h"

SemaphoreHandle_t bus;

void control(void *arg) {
    for (;;) {
        xSemaphoreTake(bus, portMAX_DELAY);  // @pip wcet=200us
        xSemaphoreGive(bus);
        vTaskDelay(10);
    }
}

static void flush(void) {
    xSemaphoreTake(bus, portMAX_DELAY);  // @pip wcet=3ms
    xSemaphoreGive(bus);
}

void logger(void *arg) {
    for (;;) {
#ifndef QUIET
        flush();
#endif
        vTaskDelay(100);
    }
}

int main(void) {
    bus = xSemaphoreCreateMutex();
    xTaskCreate(control, "control", 256, NULL, 3, NULL);
    xTaskCreate(logger, "logger", 256, NULL, 1, NULL);
    vTaskStartScheduler();
}
"""
