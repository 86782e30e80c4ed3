"""What forecasters share: one protocol, one predictive distribution and one backtest."""
