"""Speed, measured side by side in one run. Only the ratios carry over to another machine."""
