// leadwire's sketch for an AD8232 on an ESP32 or an Arduino Uno. It needs no library: open this
// file in the Arduino IDE, choose your board, and upload. Then run `leadwire device capture`.
//
//   AD8232     Uno    ESP32     ESP32-S3, ESP32-C3
//   3.3V, GND  the same on every board
//   OUTPUT     A0     GPIO 34   GPIO 1
//   LO+        10     GPIO 32   GPIO 4
//   LO-        11     GPIO 33   GPIO 5
//   button     2      GPIO 27   GPIO 6     to GND; the wearer presses it on feeling a symptom
//
// A board that is wired to a person runs from a battery, or sits behind a USB isolator.
// The Serial Monitor shows garbage until you type `text` in it, at 115200 baud.
//
// The Uno's part of this file runs in a simulator in leadwire's tests. The ESP32's part has never
// been built with Espressif's tools, and neither part has run on a real board.

// On an ESP32, fill these in to send over Wi-Fi and not over USB. The Serial Monitor then shows
// the command that reads the board. The ECG is only as private as this network.
#define WIFI_NAME ""
#define WIFI_PASSWORD ""

#define COUNTS_PER_MV 0  // of 4096 counts, at the electrodes; leave 0 unless you have measured it

#include "leadwire.h"

#if defined(ESP32)
#include <WiFi.h>
#include <esp_timer.h>
#if CONFIG_IDF_TARGET_ESP32  // the signal needs a pin of ADC1, as Wi-Fi takes ADC2
const uint8_t SIGNAL_PIN = 34, LO_PLUS_PIN = 32, LO_MINUS_PIN = 33, BUTTON_PIN = 27;
#else
const uint8_t SIGNAL_PIN = 1, LO_PLUS_PIN = 4, LO_MINUS_PIN = 5, BUTTON_PIN = 6;
#endif
const uint16_t WAITING = 4096;  // conversions; Wi-Fi may stall this many ms and lose nothing
#elif defined(__AVR__)
const uint8_t SIGNAL_PIN = A0, LO_PLUS_PIN = 10, LO_MINUS_PIN = 11, BUTTON_PIN = 2;
const uint16_t WAITING = 128;
#else
#error "This sketch is for an ESP32, or for an AVR board such as the Uno R3 or the Nano."
#endif

const uint32_t BAUD = 115200;
const uint32_t RATE_HZ = 500;    // until leadwire asks for another
const uint8_t DEBOUNCE = 30;     // conversions for which the button must stay down
const uint16_t VALUE = 0x0FFF, LEADS_OFF = 0x8000, BUTTON_DOWN = 0x4000;

lw_board board;
volatile uint16_t waiting[WAITING];
volatile uint32_t converted;  // counts on when `waiting` is full, so a loss has a known length

// A timer calls this for each conversion, however busy the loop is.
void note(uint16_t value) {
  if (digitalRead(LO_PLUS_PIN) || digitalRead(LO_MINUS_PIN)) value |= LEADS_OFF;
  if (!digitalRead(BUTTON_PIN)) value |= BUTTON_DOWN;
  waiting[converted % WAITING] = value;
  converted = converted + 1;
}

#if defined(ESP32)

const bool USES_WIFI = sizeof WIFI_NAME > 1;
WiFiServer server(LW_TCP_PORT);
WiFiClient edge;
uint8_t mac[LW_ID_BYTES];

void transmit(const uint8_t *bytes, size_t count) {
  if (!USES_WIFI) {
    Serial.write(bytes, count);
  } else if (edge.connected() && edge.write(bytes, count) < count) {
    edge.stop();  // it has gone without a word, and will call again
  }
}

void convert(void *) { note(analogRead(SIGNAL_PIN)); }

uint32_t conversions() { return converted; }

uint16_t bootNumber() { return (uint16_t)esp_random(); }

void startChip() {
  pinMode(LO_PLUS_PIN, INPUT_PULLDOWN);  // so that unwired pins mean "leads on"
  pinMode(LO_MINUS_PIN, INPUT_PULLDOWN);
  analogReadResolution(12);
  const uint64_t address = ESP.getEfuseMac();
  memcpy(mac, &address, sizeof mac);
  lw_identify(&board, mac);
  if (USES_WIFI) {
    WiFi.mode(WIFI_STA);
    WiFi.setSleep(false);  // or frames come in bursts
    WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
    server.begin();
  }
  esp_timer_create_args_t settings = {};
  settings.callback = convert;
  esp_timer_handle_t timer;
  esp_timer_create(&settings, &timer);
  esp_timer_start_periodic(timer, 1000000 / LW_CONVERSION_HZ);
}

// Serves one edge at a time, so that a second cannot take a patient's signal from the first.
Stream &host() {
  static uint32_t saidAt, joinedAt;
  delay(1);  // lets the other tasks run
  if (!USES_WIFI) return Serial;
  WiFiClient caller = server.accept();
  if (caller && edge.connected()) {
    caller.stop();
  } else if (caller) {
    edge = caller;
    edge.setNoDelay(true);
    lw_identify(&board, mac);
  }
  const bool joined = WiFi.status() == WL_CONNECTED;
  if (joined || millis() - joinedAt > 15000) {
    if (!joined) WiFi.reconnect();
    joinedAt = millis();
  }
  if (!edge.connected() && millis() - saidAt > 3000) {
    saidAt = millis();
    if (joined) {
      Serial.printf("leadwire device capture tcp://%s --board %02x%02x%02x%02x%02x%02x\r\n",
                    WiFi.localIP().toString().c_str(), mac[0], mac[1], mac[2], mac[3], mac[4],
                    mac[5]);
    } else {
      Serial.println("Joining " WIFI_NAME "...");
    }
  }
  return edge;
}

#else

void transmit(const uint8_t *bytes, size_t count) { Serial.write(bytes, count); }

// Takes the conversion that the last tick began, so that nothing waits in the interrupt.
ISR(TIMER1_COMPA_vect) {
  const uint16_t value = ADC;
  ADCSRA |= _BV(ADSC);
  note(value << 2 | value >> 8);  // 10 bits to 12, with 1023 at 4095
}

uint32_t conversions() {
  noInterrupts();  // four bytes are not read in one step
  const uint32_t count = converted;
  interrupts();
  return count;
}

// Memory that is not cleared is random after power-on, and counts the resets after that.
uint16_t resets __attribute__((section(".noinit")));

uint16_t bootNumber() { return ++resets; }

void startChip() {
  analogRead(SIGNAL_PIN);  // selects the pin
  noInterrupts();
  TCCR1A = 0;
  TCCR1B = _BV(WGM12) | _BV(CS10);  // count at the processor's clock, up to OCR1A
  OCR1A = F_CPU / LW_CONVERSION_HZ - 1;
  TCNT1 = 0;
  TIMSK1 = _BV(OCIE1A);
  interrupts();
}

Stream &host() { return Serial; }

#endif

void setup() {
  Serial.begin(BAUD);
  pinMode(BUTTON_PIN, INPUT_PULLUP);
  lw_config config = {};
  config.write = transmit;
  config.baud = BAUD;
  config.rate_hz = RATE_HZ;
  config.boot = bootNumber();
  config.counts_per_mv = COUNTS_PER_MV;
  lw_start(&board, &config);
  startChip();
}

void loop() {
  static uint64_t position;
  static uint8_t down;
  Stream &stream = host();
  while (stream.available() > 0) {
    const uint8_t typed = stream.read();
    lw_receive(&board, &typed, 1);
  }
  for (uint32_t due = conversions() - (uint32_t)position; due > 0; due--) {
    const uint16_t entry = waiting[position % WAITING], value = entry & VALUE;
    const uint32_t behind = conversions() - (uint32_t)position;
    if (behind >= WAITING) {  // it was overwritten, and the core will report the gap
      position += behind;
      return;
    }
    if (!(entry & BUTTON_DOWN)) {
      down = 0;
    } else if (down < DEBOUNCE && ++down == DEBOUNCE) {
      lw_symptom(&board);
    }
    lw_convert(&board, position++, &value, 1, entry & LEADS_OFF);
  }
}
