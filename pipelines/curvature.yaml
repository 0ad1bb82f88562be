# Curvature filters (Open Bioinformatics Journal 11:208, 2018): R by energy, then every wave.
#   ecgflow run curvature record=100 out=out
version: 1
params:
  record: null
  out: out
  lead: ""    # empty: the reader picks the ECG
  fs: ""      # empty: the file states the rate
  unit: ""
nodes:
  ecg: {type: read_file, path: "${record}", leads: "${lead}", fs: "${fs}", unit: "${unit}"}

  level:     {type: butterworth, input: ecg, low: 0.5, order: 2}
  beats:     {type: detect_energy, input: ecg}
  waves:     {type: delineate_curvature, input: {signal: level, beats: beats}}
  intervals: {type: measure_intervals, input: {signal: ecg, beats: waves}}

  beats_csv:   {type: write_csv, input: intervals, path: "${out}/beats.csv"}
  annotations: {type: write_wfdb, input: {beats: intervals}, path: "${out}/{stream}"}
  summary:     {type: write_summary, input: {beats: intervals}, path: "${out}/summary.json"}
