# A Bluetooth ECG sensor in; live beats and a recording out. `ecgflow scan` prints the line to run.
#   ecgflow run strap device=polar_h10 name="Polar H10 1234ABCD"
version: 1
params:
  device: polar_h10
  name: ""        # empty: the only such sensor nearby. Several: name=[a,b]
  address: ""
  fs: ""          # for a Movesense
  gain: ""        # ADC counts per mV, for our own sensor
  duration: ""    # empty: until Ctrl-C
  monitor: ""     # the port of the live page; empty: 8750, or a free one
  out: recordings
  folder: "${out}/${now}_{stream}"
nodes:
  ecg:
    type: read_ble
    device: "${device}"
    name: "${name}"
    address: "${address}"
    fs: "${fs}"
    gain: "${gain}"
    duration: "${duration}"

  clean:     {type: butterworth, input: ecg, low: 0.05, high: 40}
  level:     {type: track_baseline, input: clean}
  quality:   {type: signal_quality, input: ecg}
  beats:     {type: detect_beats, input: ecg}
  classes:   {type: classify_beats, input: {signal: ecg, beats: beats}}
  waves:     {type: delineate, input: {signal: ecg, beats: classes}}
  intervals: {type: measure_intervals, input: {signal: level, beats: waves}}
  danger:    {type: detect_dangerous_rhythms, input: {signal: ecg, beats: classes, quality: quality}}
  pacing:    {type: detect_pacing, input: {signal: ecg, beats: intervals}}
  checked:   {type: withhold_intervals, input: {beats: pacing, events: [quality, danger]}}
  # beats.csv does not wait the 8 s that `danger` takes.
  readable:  {type: withhold_intervals, input: {beats: pacing, events: quality}}

  af:     {type: detect_af, input: {beats: checked, quality: [quality, danger]}}
  alarms: {type: rhythm_alarms, input: {beats: checked, quality: [quality, danger]}}
  dropped: {type: detect_dropped_beats, input: {signal: ecg, beats: checked}}
  hrv:    {type: hrv, input: {beats: checked, quality: [quality, af, danger, dropped]}}

  monitor:
    type: monitor
    input: {signal: level, beats: pacing, events: [quality, af, alarms, danger, dropped], hrv: hrv}
    port: "${monitor}"
  recording:
    type: write_wfdb
    input: {signal: ecg, beats: checked, events: [quality, af, alarms, danger, dropped]}
    path: "${folder}/ecg"
  beats_csv:  {type: write_csv, input: readable, path: "${folder}/beats.csv"}
  events_csv: {type: write_csv, input: [quality, af, alarms, danger, dropped], path: "${folder}/events.csv"}
  hrv_csv:    {type: write_csv, input: hrv, path: "${folder}/hrv.csv"}
  summary:
    type: write_summary
    input: {beats: checked, events: [quality, af, alarms, danger, dropped], hrv: hrv, signal: ecg}
    path: "${folder}/summary.json"
  report:
    type: report
    input: {signal: level, beats: checked, events: [quality, af, alarms, danger, dropped], hrv: hrv}
    path: "${folder}/report.html"
