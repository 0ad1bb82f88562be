# Any number of bedside gateways, and one server that analyses every patient.
#   ecgflow run ward --host server --state state
#   ecgflow run ward --host bedside --state state stream=bed-1 name="Polar H10 1234ABCD"
# With no sensor, give the gateway: source=simulate device= speed=1 duration=1h
version: 1
params:
  server: tcp://127.0.0.1:5600
  listen: ""      # for a server whose address is a name: tcp://0.0.0.0:5600
  key: ""         # this machine's .key_secret file; needed for any address but loopback
  allow: ""       # a gateway: the server's .key file. The server: a folder of the gateways'
  source: read_ble
  device: polar_h10
  name: ""        # empty: the only such sensor nearby. Several: name=[a,b] stream=[bed-1,bed-2]
  stream: ""      # empty: named after the sensor
  duration: ""
  speed: ""
  out: ward
hosts:
  bedside: {count: any, key: "${key}", public_key: "${allow}"}
  server:  {address: "${server}", listen: "${listen}", key: "${key}", public_key: "${allow}"}
nodes:
  ecg:
    type: "${source}"
    host: bedside
    device: "${device}"
    name: "${name}"
    stream: "${stream}"
    duration: "${duration}"
    speed: "${speed}"

  quality: {type: signal_quality, input: ecg, host: server}
  beats:   {type: detect_beats, input: ecg, host: server}
  waves:   {type: delineate, input: {signal: ecg, beats: beats}, host: server}
  danger:  {type: detect_dangerous_rhythms, input: {signal: ecg, beats: beats, quality: quality}, host: server}
  checked: {type: withhold_intervals, input: {beats: waves, events: [quality, danger]}}
  alarms:  {type: rhythm_alarms, input: {beats: beats, quality: [quality, danger]}}

  beats_csv:  {type: write_csv, input: checked, path: "${out}/{stream}/beats.csv"}
  events_csv: {type: write_csv, input: [quality, alarms, danger], path: "${out}/{stream}/events.csv"}
