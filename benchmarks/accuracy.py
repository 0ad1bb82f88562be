"""Every accuracy table of the docs, beside the peers: ``python -m benchmarks.accuracy``."""

import argparse

from benchmarks import (
    classes,
    dangerous,
    delineation,
    detection,
    detection_stress,
    dropped_beats,
    fibrillation,
    global_measurements,
    leads_detection,
    pacing,
    quality,
    rhythm,
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the slow peers")
    quick = parser.parse_args().quick
    print("## Detection\n")
    detection.main([] if quick else ["--slow"])
    detection_stress.main()
    leads_detection.main()
    print("## Delineation\n")
    delineation.main(["--no-peers"] if quick else [])
    global_measurements.main([])
    print("## Signal quality\n")
    quality.main()
    print("## Beat classes\n")
    classes.main()
    print("## Rhythm\n")
    rhythm.main()
    fibrillation.main()
    pacing.main()
    dropped_beats.main()
    print("## Dangerous rhythms\n")
    dangerous.main()


if __name__ == "__main__":
    main()
