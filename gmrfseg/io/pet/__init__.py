"""Frame times and blood samples, from PET-BIDS, ECAT or plain tables. Times are in seconds."""
