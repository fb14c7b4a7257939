"""The search for a Hawkes or CARMA-Hawkes kernel."""
