# Energy windows (Torres-Cisneros et al. 2018): R peaks.
#   ecgflow run windows record=100 out=out
version: 1
params:
  record: null
  out: out
  lead: ""    # empty: the reader picks the ECG
  fs: ""      # empty: the file states the rate
  unit: ""
  overlap: true
nodes:
  ecg: {type: read_file, path: "${record}", leads: "${lead}", fs: "${fs}", unit: "${unit}"}

  beats: {type: detect_windows, input: ecg, overlap: "${overlap}"}

  beats_csv:   {type: write_csv, input: beats, path: "${out}/beats.csv"}
  annotations: {type: write_wfdb, input: {beats: beats}, path: "${out}/{stream}"}
  summary:     {type: write_summary, input: {beats: beats}, path: "${out}/summary.json"}
