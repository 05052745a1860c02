"""How the anatomy network's weights are made: ``make network``. None of this is installed."""
