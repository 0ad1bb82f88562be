// The sensor on an ESP32 with an AD8232, over the Nordic UART service. Needs only the ESP32 core.
// Battery power only: unplug USB before the electrodes touch anyone.
#include <BLE2902.h>
#include <BLEDevice.h>
#include <BLEServer.h>
#include <ecg_sensor.h>
#include <esp_timer.h>

const uint8_t ECG_PIN = 34;  // on ADC1; the radio shares ADC2
const uint8_t LEAD_OFF_PLUS = 32, LEAD_OFF_MINUS = 33;
const ecg_rate RATE = ECG_250_HZ;

const char NAME[] = "ecgflow";  // keep "ecgflow" at the front
const char SERVICE[] = "6e400001-b5a3-f393-e0a9-e50e24dcca9e";
const char COMMANDS[] = "6e400002-b5a3-f393-e0a9-e50e24dcca9e";
const char FRAMES[] = "6e400003-b5a3-f393-e0a9-e50e24dcca9e";

ecg_sensor sensor;
BLECharacteristic *frames;
volatile bool streaming = false;

class OnCommand : public BLECharacteristicCallbacks {
  void onWrite(BLECharacteristic *commands) override {
    streaming = commands->getLength() == 1 && commands->getData()[0] == ECG_COMMAND_START;
  }
};

class OnLink : public BLEServerCallbacks {
  void onDisconnect(BLEServer *) override {
    streaming = false;
    BLEDevice::startAdvertising();
  }
};

// Runs in the high-priority timer task, where analogRead is allowed.
void takeSample(void *) {
  bool leadOff = digitalRead(LEAD_OFF_PLUS) || digitalRead(LEAD_OFF_MINUS);
  ecg_add_sample(&sensor, analogRead(ECG_PIN), leadOff);
}

void startRadio() {
  BLEDevice::init(NAME);
  BLEServer *server = BLEDevice::createServer();
  server->setCallbacks(new OnLink());
  BLEService *service = server->createService(SERVICE);
  frames = service->createCharacteristic(FRAMES, BLECharacteristic::PROPERTY_NOTIFY);
  frames->addDescriptor(new BLE2902());
  uint32_t writable = BLECharacteristic::PROPERTY_WRITE | BLECharacteristic::PROPERTY_WRITE_NR;
  service->createCharacteristic(COMMANDS, writable)->setCallbacks(new OnCommand());
  service->start();
  BLEDevice::getAdvertising()->addServiceUUID(SERVICE);
  BLEDevice::getAdvertising()->setScanResponse(true);
  BLEDevice::startAdvertising();
}

void startSampling() {
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
  analogReadResolution(10);
  analogRead(ECG_PIN);  // the first read sets the ADC up, which is slow
  ecg_init(&sensor, RATE);
  esp_timer_create_args_t settings = {};
  settings.callback = takeSample;
  settings.name = "ecg";
  esp_timer_handle_t timer;
  ESP_ERROR_CHECK(esp_timer_create(&settings, &timer));
  ESP_ERROR_CHECK(esp_timer_start_periodic(timer, 1000000UL / ecg_hertz(RATE)));
}

void setup() {
  startRadio();
  startSampling();
}

void loop() {
  uint8_t frame[ECG_FRAME_BYTES];
  if (!streaming) {
    ecg_discard(&sensor);
  } else if (ecg_take_frame(&sensor, frame)) {
    frames->setValue(frame, sizeof frame);
    frames->notify();
  }
  delay(10);  // faster notifications congest the stack
}
