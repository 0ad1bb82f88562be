// Part of Nordic's SDK, which the stand-in for the radio library does not need.
