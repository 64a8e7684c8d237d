#ifndef FREERTOS_CONFIG_H
#define FREERTOS_CONFIG_H

#define configUSE_PREEMPTION 1
#define configUSE_MUTEXES 1
#define configTICK_RATE_HZ ((TickType_t)1000)
#define configMAX_PRIORITIES 6
#define configMINIMAL_STACK_SIZE 128
#define INCLUDE_vTaskSuspend 1

#endif
