# Parabola regression (Aspuru et al. 2019): R, then the P, Q, S and T peaks, and a segment per beat.
#   ecgflow run parabola record=100 out=out
version: 1
params:
  record: null
  out: out
  lead: ""    # empty: the reader picks the ECG
  fs: ""      # empty: the file states the rate
  unit: ""
nodes:
  ecg: {type: read_file, path: "${record}", leads: "${lead}", fs: "${fs}", unit: "${unit}"}

  smooth:   {type: butterworth, input: ecg, high: 100, order: 10}
  level:    {type: track_baseline, input: smooth, order: 8, window: 20s, look_ahead: 3s, taper: 0}
  beats:    {type: detect_parabola, input: level}
  segments: {type: segment_beats, input: {signal: level, beats: beats}, window: mean_rr}
  waves:    {type: delineate_parabola, input: {signal: level, beats: beats}}

  beats_csv:    {type: write_csv, input: waves, path: "${out}/beats.csv"}
  segments_csv: {type: write_csv, input: segments, path: "${out}/segments.csv"}
  annotations:  {type: write_wfdb, input: {beats: waves}, path: "${out}/{stream}"}
  summary:      {type: write_summary, input: {beats: waves}, path: "${out}/summary.json"}
