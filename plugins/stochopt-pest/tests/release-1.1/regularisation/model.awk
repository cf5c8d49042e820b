{ for (t = 1; t <= 4; t++) printf "%.17g\n", $1 * exp(-$2 * t) + $3 * t + $4 }
