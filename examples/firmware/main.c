#include "board.h"

#define VALVE_ADDRESS 0x60
#define DISPLAY_ADDRESS 0x3c
#define EVENT_OVERHEATED 1
#define EVENT_SENSOR_FAILED 2

static i2c_bus_t control_bus, panel_bus;
static sensor_t pressure = {&control_bus, 0x28};
static sensor_t temperature = {&panel_bus, 0x48};

static void pump_task(void *argument)
{
    TickType_t last = xTaskGetTickCount();

    for (;;) {
        settings_t limits = *settings_open();
        settings_close();

        int32_t opening = regulate(limits.target_pressure, pressure.reading);
        if (temperature.reading > limits.max_temperature) {
            opening = 0;
            journal_add(EVENT_OVERHEATED);
        }
        i2c_write(&control_bus, VALVE_ADDRESS, &opening, sizeof opening);
        vTaskDelayUntil(&last, pdMS_TO_TICKS(5));
    }
}

static void sensor_task(void *argument)
{
    sensor_t *sensor = argument;
    TickType_t last = xTaskGetTickCount();

    for (;;) {
        int32_t raw;
        if (i2c_read(sensor->bus, sensor->address, &raw, sizeof raw) == 0)
            sensor->reading = raw;
        else
            journal_add(EVENT_SENSOR_FAILED);
        vTaskDelayUntil(&last, pdMS_TO_TICKS(20));
    }
}

static void panel_task(void *argument)
{
    TickType_t last = xTaskGetTickCount();
    char line[16];

    for (;;) {
        switch (read_key()) {
        case '+':
        case '-':
            adjust_target(settings_open());
            settings_close();
            break;
        default:
            format_pressure(line, pressure.reading);
            i2c_write(&panel_bus, DISPLAY_ADDRESS, line, sizeof line);
        }
        vTaskDelayUntil(&last, pdMS_TO_TICKS(100));
    }
}

static const struct {
    TaskFunction_t entry;
    const char *name;
    void *argument;
    UBaseType_t priority;
} tasks[] = {
    {pump_task, "pump", NULL, PRIORITY_PUMP},
    {sensor_task, "pressure", &pressure, PRIORITY_SENSOR + 1},
    {sensor_task, "temperature", &temperature, PRIORITY_SENSOR},
    {panel_task, "panel", NULL, PRIORITY_PANEL},
    {journal_task, "journal", NULL, PRIORITY_JOURNAL},
};

int main(void)
{
    HAL_Init();
    i2c_init(&control_bus);
    i2c_init(&panel_bus);
    settings_init();
    journal_init();
    for (unsigned i = 0; i < sizeof tasks / sizeof tasks[0]; i++)
        xTaskCreate(tasks[i].entry, tasks[i].name, 2 * configMINIMAL_STACK_SIZE, tasks[i].argument, tasks[i].priority, NULL);
    vTaskStartScheduler();
    for (;;) {
    }
}
