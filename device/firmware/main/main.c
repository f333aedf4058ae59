/* The ESP-IDF shell around the core: converter, pins and UART. It has not been built or flashed. */
#include "driver/gpio.h"
#include "driver/uart.h"
#include "esp_adc/adc_continuous.h"
#include "esp_random.h"
#include "freertos/FreeRTOS.h"
#include "freertos/queue.h"
#include "leadwire.h"
#include "sdkconfig.h"

#define BATCH_CONVERSIONS 100 /* 5 ms */
#define QUEUED_BATCHES 100    /* half a second */
#define UART_BUFFER_BYTES 8192

#if CONFIG_IDF_TARGET_ESP32 || CONFIG_IDF_TARGET_ESP32S2
#define OUTPUT_FORMAT ADC_DIGI_OUTPUT_FORMAT_TYPE1
#define VALUE(result) ((result).type1.data)
#else
#define OUTPUT_FORMAT ADC_DIGI_OUTPUT_FORMAT_TYPE2
#define VALUE(result) ((result).type2.data)
#endif

typedef struct {
    uint64_t position;
    size_t count;
    uint16_t values[BATCH_CONVERSIONS];
} batch;

static QueueHandle_t batches;
static lw_board board;

/* The driver's own pool says that it overflowed but not where, so it is left unread. Each batch
 * is numbered here, and one that finds the queue full leaves a hole of known place and length. */
static bool on_conversions(adc_continuous_handle_t adc, const adc_continuous_evt_data_t *event,
                           void *unused)
{
    static batch next;
    const adc_digi_output_data_t *results = (const void *)event->conv_frame_buffer;
    BaseType_t woken = pdFALSE;
    next.count = event->size / SOC_ADC_DIGI_RESULT_BYTES;
    for (size_t i = 0; i < next.count; i++)
        next.values[i] = VALUE(results[i]);
    xQueueSendFromISR(batches, &next, &woken);
    next.position += next.count;
    return woken == pdTRUE;
}

static void start_converter(void)
{
    adc_unit_t unit;
    adc_channel_t channel;
    adc_continuous_handle_t adc;
    ESP_ERROR_CHECK(adc_continuous_io_to_channel(CONFIG_LEADWIRE_SIGNAL_PIN, &unit, &channel));
    adc_digi_pattern_config_t pattern = {
        .atten = ADC_ATTEN_DB_12, .channel = channel, .unit = unit, .bit_width = 12};
    const adc_continuous_handle_cfg_t buffers = {
        .conv_frame_size = BATCH_CONVERSIONS * SOC_ADC_DIGI_RESULT_BYTES,
        .max_store_buf_size = BATCH_CONVERSIONS * SOC_ADC_DIGI_RESULT_BYTES};
    const adc_continuous_config_t conversions = {
        .pattern_num = 1, .adc_pattern = &pattern, .sample_freq_hz = LW_CONVERSION_HZ,
        .conv_mode = ADC_CONV_SINGLE_UNIT_1, .format = OUTPUT_FORMAT};
    const adc_continuous_evt_cbs_t callbacks = {.on_conv_done = on_conversions};
    ESP_ERROR_CHECK(adc_continuous_new_handle(&buffers, &adc));
    ESP_ERROR_CHECK(adc_continuous_config(adc, &conversions));
    ESP_ERROR_CHECK(adc_continuous_register_event_callbacks(adc, &callbacks, NULL));
    ESP_ERROR_CHECK(adc_continuous_start(adc));
}

static void start_pins_and_uart(void)
{
    const gpio_config_t pins = {
        .pin_bit_mask = 1ULL << CONFIG_LEADWIRE_LO_PLUS_PIN | 1ULL << CONFIG_LEADWIRE_LO_MINUS_PIN,
        .mode = GPIO_MODE_INPUT,
        .pull_down_en = GPIO_PULLDOWN_ENABLE}; /* so that unwired pins mean "leads on" */
    const uart_config_t uart = {
        .baud_rate = CONFIG_LEADWIRE_BAUD, .data_bits = UART_DATA_8_BITS,
        .parity = UART_PARITY_DISABLE, .stop_bits = UART_STOP_BITS_1,
        .flow_ctrl = UART_HW_FLOWCTRL_DISABLE, .source_clk = UART_SCLK_DEFAULT};
    ESP_ERROR_CHECK(gpio_config(&pins));
    ESP_ERROR_CHECK(uart_driver_install(UART_NUM_0, 256, UART_BUFFER_BYTES, 0, NULL, 0));
    ESP_ERROR_CHECK(uart_param_config(UART_NUM_0, &uart));
}

static void write_uart(const uint8_t *bytes, size_t count)
{
    uart_write_bytes(UART_NUM_0, bytes, count);
}

void app_main(void)
{
    const lw_config config = {
        .write = write_uart,
        .baud = CONFIG_LEADWIRE_BAUD,
        .rate_hz = CONFIG_LEADWIRE_RATE_HZ,
        .boot = (uint16_t)esp_random(),
        .counts_per_mv = CONFIG_LEADWIRE_COUNTS_PER_MV,
#if CONFIG_LEADWIRE_TEXT
        .text = true,
#endif
#if CONFIG_IDF_TARGET_ESP32
        .swapped_pairs = true,
#endif
    };
    lw_start(&board, &config);
    batches = xQueueCreate(QUEUED_BATCHES, sizeof(batch));
    start_pins_and_uart();
    start_converter();

    for (;;) {
        batch taken;
        uint8_t typed[32];
        xQueueReceive(batches, &taken, portMAX_DELAY);
        const bool leads_off = gpio_get_level(CONFIG_LEADWIRE_LO_PLUS_PIN) ||
                               gpio_get_level(CONFIG_LEADWIRE_LO_MINUS_PIN);
        lw_convert(&board, taken.position, taken.values, taken.count, leads_off);
        const int count = uart_read_bytes(UART_NUM_0, typed, sizeof typed, 0);
        if (count > 0)
            lw_receive(&board, typed, (size_t)count);
    }
}
