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
    xSemaphoreTake(bus, portMAX_DELAY);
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
