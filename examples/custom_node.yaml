version: 1
params:
  out: out
nodes:
  ecg:   {type: simulate, duration: 2min, changes: [{at: 1min, heart_rate: 110}]}
  beats: {type: detect_beats, input: ecg}
  rate:  {type: "custom_node:SmoothRate", input: beats, weight: 0.1}
  table: {type: write_csv, input: rate, path: "${out}/rate.csv"}
