/* Three FreeRTOS tasks share a bus and a flash chip. Annotations give the durations; the code gives the rest. */
#include "FreeRTOS.h"
#include "semphr.h"
#include "task.h"

static SemaphoreHandle_t bus, flash;

static int read_sensor(int address)
{
    xSemaphoreTake(bus, portMAX_DELAY); // @pip wcet=200us
    int value = spi_read(address);
    xSemaphoreGive(bus);
    return value;
}

/* @pip task wcet=2ms deadline=8ms */
static void control(void *arg)
{
    TickType_t last = xTaskGetTickCount();
    for (;;) {
        steer(read_sensor(0));
        vTaskDelayUntil(&last, pdMS_TO_TICKS(10));
    }
}

/* @pip task wcet=9ms */
static void display(void *arg)
{
    TickType_t last = xTaskGetTickCount();
    for (;;) {
        if (font_changed()) {
            xSemaphoreTake(flash, portMAX_DELAY); // @pip wcet=1ms
            load_font();
            xSemaphoreGive(flash);
        }
        draw(read_sensor(1));
        vTaskDelayUntil(&last, pdMS_TO_TICKS(50));
    }
}

/* @pip task wcet=40ms */
static void logger(void *arg)
{
    TickType_t last = xTaskGetTickCount();
    for (;;) {
        xSemaphoreTake(bus, portMAX_DELAY); // @pip wcet=1.5ms
        collect_samples();
        xSemaphoreGive(bus);

        xSemaphoreTake(flash, portMAX_DELAY); // @pip wcet=5ms
        write_samples();
        xSemaphoreGive(flash);
        vTaskDelayUntil(&last, pdMS_TO_TICKS(1000));
    }
}

int main(void)
{
    bus = xSemaphoreCreateMutex();
    flash = xSemaphoreCreateMutex();
    xTaskCreate(control, "control", 256, NULL, tskIDLE_PRIORITY + 3, NULL);
    xTaskCreate(display, "display", 512, NULL, tskIDLE_PRIORITY + 2, NULL);
    xTaskCreate(logger, "logger", 512, NULL, tskIDLE_PRIORITY + 1, NULL);
    vTaskStartScheduler();
}
