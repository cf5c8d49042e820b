"""Sizes past which input is refused. docs/reference/limits.md lists them."""

PARAMETERS = 1000
OBSERVATIONS = 2_000_000
WORKERS = 10_000
POINTS_IN_A_BATCH = 1_000_000
TABLE_BYTES = 256 * 2**20  # an observation file or a simulator's output file
STREAM_BYTES = 16 * 2**20  # how much of the end of a simulator's stdout is read
INPUT_BYTES = 2**30  # a simulator's templates and files together
STUDY_FILE_BYTES = 4 * 2**20
KEPT_FOLDERS = 20
