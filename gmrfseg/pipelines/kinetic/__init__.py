"""The kinetic spatial mixture for dynamic PET."""
