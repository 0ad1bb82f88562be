# Any heart-rate strap in; live beats and their intervals out. There is no waveform.
#   ecgflow run heart_rate name="TICKR 7A3F"
version: 1
params:
  name: ""        # empty: the only strap nearby. Several: name=[a,b]
  address: ""
  duration: ""    # empty: until Ctrl-C
  monitor: ""     # the port of the live page; empty: 8750, or a free one
  out: recordings
  folder: "${out}/${now}_{stream}"
nodes:
  beats: {type: read_ble, device: heart_rate, name: "${name}", address: "${address}", duration: "${duration}"}

  af:     {type: detect_af, input: beats}
  alarms: {type: rhythm_alarms, input: beats, gaps: true}
  hrv:    {type: hrv, input: {beats: beats, quality: af}}

  monitor:    {type: monitor, input: {beats: beats, events: [af, alarms], hrv: hrv}, port: "${monitor}"}
  recording:  {type: write_wfdb, input: {beats: beats, events: [af, alarms]}, path: "${folder}/beats"}
  beats_csv:  {type: write_csv, input: beats, path: "${folder}/beats.csv"}
  events_csv: {type: write_csv, input: [af, alarms], path: "${folder}/events.csv"}
  hrv_csv:    {type: write_csv, input: hrv, path: "${folder}/hrv.csv"}
  summary:    {type: write_summary, input: {beats: beats, events: [af, alarms], hrv: hrv}, path: "${folder}/summary.json"}
  report:     {type: report, input: {beats: beats, events: [af, alarms], hrv: hrv}, path: "${folder}/report.html"}
