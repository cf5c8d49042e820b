"""Sizes past which input is refused. docs/reference/limits.md lists them."""

PARAMETERS = 100_000
DENSE_PARAMETERS = 1000  # for whatever needs a k x k matrix: most methods, constraints, and error bars from slopes
OBSERVATIONS = 2_000_000
WORKERS = 10_000
POINTS_IN_A_BATCH = 1_000_000
TABLE_BYTES = 2**31  # a table of observations or of a simulator's output, which is read a line at a time
TEXT_BYTES = 256 * 2**20  # a file that is read whole: a workbook, JSON, or a text that patterns search
LINE_BYTES = 64 * 2**20
STREAM_BYTES = 16 * 2**20  # how much of the end of a simulator's stdout is read
INPUT_BYTES = 2**30  # a simulator's templates and files together
STUDY_FILE_BYTES = 4 * 2**20
KEPT_FOLDERS = 20
FORMULA_LENGTH = 20_000  # characters: enough for a sum of all the parameters
FORMULA_DEPTH = 50
OBJECTIVES = 10
SENSITIVITY_RUNS = POINTS_IN_A_BATCH  # they are planned as one batch
SENSITIVITY_NUMBERS = 50_000_000  # its runs times its parameters, or times its outputs: 400 MB for each copy
