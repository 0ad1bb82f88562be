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
  beats:     {type: detect_beats, input: ecg}
  waves:     {type: delineate, input: {signal: ecg, beats: beats}}
  intervals: {type: measure_intervals, input: {signal: level, beats: waves}}

  recording: {type: write_wfdb, input: {signal: ecg, beats: intervals}, path: "${folder}/ecg"}
  beats_csv: {type: write_csv, input: intervals, path: "${folder}/beats.csv"}
  summary:   {type: write_summary, input: {beats: intervals}, path: "${folder}/summary.json"}
