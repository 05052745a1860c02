"""What every layer says to the user, or takes from them: options, findings, errors and limits."""
