"""What follows a fit: error bars and profiles, and the calibration that offers them."""
