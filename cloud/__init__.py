"""The cloud's round: its loop, one attempt, the account, planning and the checkpoint."""
