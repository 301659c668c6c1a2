"""What commands share: their flags, their input and their output."""
