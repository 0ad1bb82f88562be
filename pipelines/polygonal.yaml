# Polygonal approximation (Lee et al. 2018): QRS onset and offset, and the compressed signal.
#   ecgflow run polygonal record=100 out=out
version: 1
params:
  record: null
  out: out
  lead: ""    # empty: the reader picks the ECG
  fs: ""      # empty: the file states the rate
  unit: ""
nodes:
  ecg: {type: read_file, path: "${record}", leads: "${lead}", fs: "${fs}", unit: "${unit}"}

  band:     {type: butterworth, input: ecg, low: 1, high: 25}
  beats:    {type: detect_pan_tompkins, input: band}
  waves:    {type: delineate_polygonal, input: {signal: band, beats: beats}}
  vertices: {type: approximate_polygon, input: band}

  beats_csv:    {type: write_csv, input: waves, path: "${out}/beats.csv"}
  vertices_csv: {type: write_csv, input: vertices, path: "${out}/vertices.csv"}
  annotations:  {type: write_wfdb, input: {beats: waves}, path: "${out}/{stream}"}
  summary:      {type: write_summary, input: {beats: waves}, path: "${out}/summary.json"}
