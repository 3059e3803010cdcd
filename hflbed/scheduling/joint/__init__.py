"""This project's policies, joint and exact, and the lower bound behind them."""
