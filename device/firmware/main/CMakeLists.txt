idf_component_register(SRCS "main.c" "../leadwire_ecg/leadwire.c"
                       INCLUDE_DIRS "../leadwire_ecg"
                       PRIV_REQUIRES esp_adc esp_driver_gpio esp_driver_uart)
