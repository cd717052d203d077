"""What is read from solved works: gauges, pictures, the long term and cautions."""
