"""What is measured: signal models and what is known of their parameters."""
