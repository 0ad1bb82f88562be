# Any heart-rate strap in; live beats and their intervals out. There is no waveform.
#   ecgflow run heart_rate name="TICKR 7A3F"
version: 1
params:
  name: ""        # empty: the only strap nearby. Several: name=[a,b]
  address: ""
  duration: ""    # empty: until Ctrl-C
  out: recordings
  folder: "${out}/${now}_{stream}"
nodes:
  beats: {type: read_ble, device: heart_rate, name: "${name}", address: "${address}", duration: "${duration}"}

  recording: {type: write_wfdb, input: {beats: beats}, path: "${folder}/beats"}
  beats_csv: {type: write_csv, input: beats, path: "${folder}/beats.csv"}
  summary:   {type: write_summary, input: {beats: beats}, path: "${folder}/summary.json"}
