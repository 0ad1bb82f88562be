# A board on a serial port in; live beats and a recording out.
#   ecgflow run serial port=/dev/ttyACM0 fs=250 baud=9600
#   ecgflow run serial port=/dev/ttyACM0 format=frames
version: 1
params:
  port: null
  baud: 115200
  format: lines
  fs: ""          # lines a second; frames state their own rate
  column: ""      # where a line has several numbers
  bits: ""        # the width of the ADC, to catch lines that ran together
  gain: ""        # ADC counts per mV
  duration: ""    # empty: until Ctrl-C
  out: recordings
  folder: "${out}/${now}_{stream}"
nodes:
  ecg:
    type: read_serial
    port: "${port}"
    baud: "${baud}"
    format: "${format}"
    fs: "${fs}"
    column: "${column}"
    bits: "${bits}"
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
