idf_component_register(SRCS "main.c" "../core/leadwire.c"
                       INCLUDE_DIRS "../core"
                       PRIV_REQUIRES esp_adc esp_driver_gpio esp_driver_uart)
