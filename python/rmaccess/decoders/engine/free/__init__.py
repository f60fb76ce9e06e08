"""Finding chirps at any time and frequency, for devices that keep their own."""
