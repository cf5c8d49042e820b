{ for (t = 1; t <= 3; t++) printf "%.17g\n", $1 * t + $2 }
