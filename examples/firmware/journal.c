#include "board.h"

#define CAPACITY 64

static SemaphoreHandle_t journal_lock;
static uint32_t events[CAPACITY];
static unsigned count;

void journal_init(void)
{
    journal_lock = xSemaphoreCreateMutex();
}

void journal_add(uint32_t event)
{
    xSemaphoreTake(journal_lock, portMAX_DELAY);
    if (count == CAPACITY) {
        xSemaphoreGive(journal_lock);
        return;
    }
    events[count++] = event;
    xSemaphoreGive(journal_lock);
}

void journal_task(void *argument)
{
    static uint32_t page[CAPACITY] __attribute__((aligned(4)));
    TickType_t last = xTaskGetTickCount();

    for (;;) {
        xSemaphoreTake(journal_lock, portMAX_DELAY);
        unsigned size = count;
        for (unsigned i = 0; i < size; i++)
            page[i] = events[i];
        count = 0;
        xSemaphoreGive(journal_lock);

        flash_append(page, size);
        vTaskDelayUntil(&last, pdMS_TO_TICKS(1000));
    }
}
