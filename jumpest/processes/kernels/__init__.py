"""The kernel of a Hawkes or CARMA-Hawkes process: its flow, moments and simulation."""
