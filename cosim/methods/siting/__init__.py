"""Search for the buses at which storage does most for losses, voltage and cost."""
