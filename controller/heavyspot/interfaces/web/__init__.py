"""The monitor's read-only page and metrics, and the operator's screen."""
